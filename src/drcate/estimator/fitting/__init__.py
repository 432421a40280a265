"""From a sample and a recipe to a fit. `assembly.py` is the one path, and the rest are its parts."""
