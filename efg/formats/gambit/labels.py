"""Encodes arbitrary text as a label that Gambit accepts, and decodes it again.

Gambit requires printable ASCII with single spaces between words, and a distinct name for each of a
player's infosets. Other characters are percent-encoded, as in URLs. The file's comment declares
this encoding. A file without that comment is not decoded, so its `%20` stays literal.
"""

import re
from urllib.parse import unquote

COMMENT = "nbsolve labels, version 2: percent-encoded UTF-8"

# Quotes and backslashes are legal, but Gambit and OpenSpiel each read them in their own way.
_NEEDS_ENCODING = re.compile(r'[^ -~]|["\\]|\A | \Z|(?<= ) |%(?=[0-9A-Fa-f]{2}|#)')
_COPY_NUMBER = re.compile(r"%#\d+\Z")


def quoted(label: str, copy: int = 1) -> str:
    """Return `label` encoded and in quotes. A `copy` after the first ends in `%#2`, `%#3`..."""
    text = _NEEDS_ENCODING.sub(_percent_encoded, label)
    return f'"{text}"' if copy == 1 else f'"{text}%#{copy}"'


def decoded(text: str) -> str:
    """Return the label that `quoted` put between its quotes."""
    if "%" not in text:
        return text
    try:
        return unquote(_COPY_NUMBER.sub("", text), errors="surrogatepass")
    except UnicodeDecodeError:
        return text  # Someone has edited the label, and meant the percent sign.


def _percent_encoded(match: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in match[0].encode("utf-8", "surrogatepass"))
