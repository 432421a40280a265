"""One module per kind of method, each with `fit(trial, method)`.

They are apart so that a job imports only its own library, and an edit reruns only its own fits.
"""
