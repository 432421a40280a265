"""The outcomes that are not seen in full: those that some rows lack, and censored times."""
