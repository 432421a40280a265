"""What can be asked of a fit afterwards. `Effects` has a thin method for each."""
