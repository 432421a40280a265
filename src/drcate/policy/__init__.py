"""Who should get which arm, from the modifiers and the arms' scores alone."""
