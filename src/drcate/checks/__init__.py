"""Can a fit be trusted? Each check takes arrays and gives a small result."""
