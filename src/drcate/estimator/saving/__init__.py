"""A fit in one file. `schema.py` is the format, and docs/saved-fits.md describes it."""
