"""The style of all figures, and the plots of one fit."""
