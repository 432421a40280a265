"""Results on disk: their names, their format, and reading them back."""
