"""The calls that earlier releases offered, on today's path. Nothing imports this folder but `core/aliases.py`."""
