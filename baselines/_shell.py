"""Quoting the words of a command that the user is to paste, for the shell of this system."""

import re
import shlex
import sys


def quoted(word: str) -> str:
    """`word` as one argument. Windows' shells split at commas, obey `&`, and know only double quotes."""
    if sys.platform != "win32":
        return shlex.quote(word)
    if re.fullmatch(r"[\w=./:\\+-]+", word):
        return word
    # Backslashes are special only before a quote, the closing one included.
    escaped = re.sub(r'(\\*)("|\Z)', lambda found: found[1] * 2 + found[2] * 2, word)
    return f'"{escaped}"'
