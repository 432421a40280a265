"""Checks what a user passes to the estimator, and turns it into numbers."""
