"""A config spelt out as cells, and the keys that say which stored results still hold."""
