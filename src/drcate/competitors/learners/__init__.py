"""Nuisance learners for the competitors. Each module's `learners` gives a regressor and a classifier."""
