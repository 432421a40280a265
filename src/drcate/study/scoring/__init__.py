"""From stored replicates to performance measures."""
