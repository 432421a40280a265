"""Where a study's data sets come from: formulas, or a user's function."""
