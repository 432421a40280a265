"""Sparse additive terms plus causal forests. The compiled half of its sampler is beside the trees, in ../bart."""
