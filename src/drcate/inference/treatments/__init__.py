"""The score, in `treatment.py`, and one module for each kind of treatment."""
