"""Second stages: the regression of the pseudo-outcomes on the effect modifiers."""
