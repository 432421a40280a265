"""Users' tables, and the NHANES files."""
