"""The simulation study: from a config to its measures."""
