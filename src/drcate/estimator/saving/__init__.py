"""A fit in one file. `schema.py` is the format, and docs/reference/saved-fit.md is written from it."""
