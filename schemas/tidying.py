"""Trimming white space and invisible marks from cells and names."""

import unicodedata

NO_BREAK_SPACES = "\u00a0\u2007\u202f"
PADDING = (
    " \t\n\v\f\r\x85\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2008\u2009\u200a\u2028\u2029"
    f"\u205f\u3000{NO_BREAK_SPACES}"
    "\0\u200b\u200e\u200f\u2060\ufeff"  # fixed-width filler, and marks that come with pasted text
)
_AS_SPACES = str.maketrans(dict.fromkeys(NO_BREAK_SPACES, " "))


def trimmed(text: str) -> str:
    return text.strip(PADDING)


def tidied(text: str) -> str:
    r"""Normalise and trim text, as is done to every cell and column name.

    >>> tidied("\ufeff New\u00a0York\0")
    'New York'
    """
    return trimmed(unicodedata.normalize("NFC", text)).translate(_AS_SPACES)
