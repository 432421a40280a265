"""The paper's estimator and its variance: arrays in, arrays out."""
