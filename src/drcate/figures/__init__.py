"""Figures, drawn from tables and fits."""
