"""Text from users' files, made safe for a terminal."""

import sys


def printable(text: str) -> str:
    """Returns the text with escapes for control characters, and for those that the terminal cannot encode."""
    shown = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)
