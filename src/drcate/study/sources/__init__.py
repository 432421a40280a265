"""Where a study's data sets come from: formulas, a user's function, a real table, or a benchmark."""
