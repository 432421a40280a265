"""The summary of a fit: its findings, the checks that give them, and their words."""
