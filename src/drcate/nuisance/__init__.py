"""Posterior draws of the propensity and of the two outcome means."""
