"""Policies in the user's own terms: labels, units, costs, tables and files."""
