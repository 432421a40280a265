"""The study's methods: their table, their settings, and one adapter with `fit(trial, method)` for each kind.

The adapters are apart so that a job imports only its own library, and an edit reruns only its own fits.
"""
