"""Text from users' files, made safe for a terminal."""

import sys


def printable(text: str) -> str:
    """Control characters, and those that the terminal cannot encode, show as escapes."""
    shown = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)
