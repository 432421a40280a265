"""Pseudo-outcomes, bases and the second stage: arrays in, arrays out."""
