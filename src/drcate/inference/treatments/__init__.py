"""Pseudo-outcomes, with one module for each kind of treatment."""
