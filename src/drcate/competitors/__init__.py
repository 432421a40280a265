"""The methods that the paper compares with. Each module imports its own library, so import only what you use."""
