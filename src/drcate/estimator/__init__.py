"""The public objects: the learner, the estimator on given draws, and their results."""
