"""Sums of Bayesian regression trees.

A tree is two heap-ordered rows, of rules and of leaf values; no row-to-leaf map is stored. Every possible
rule is a precomputed bit mask of the rows that it sends left. A node's rows are then one AND per 64 rows
away from its parent's, and sums and updates are masked vector operations.
"""
