"""What every other folder shares: arrays, the sample, folds, seeds, options, errors and paths."""
