"""Decoding of text files (games, policies and solutions), and quoting from them in messages."""

from efg.support.errors import GameFileError, GameFileWarning, warn

_WITH_BYTE_ORDER_MARK = "utf-8-sig", "utf-16", "utf-32"

_ENCODINGS = *_WITH_BYTE_ORDER_MARK, "ascii", "utf-8", "utf-16-le", "utf-16-be", "cp1252"
"""The candidate encodings. They include only one legacy code page, because a table has too little
text to tell code pages apart.
"""

_LONGEST_QUOTE = 40
"""Characters of a cell or label that a message shows."""

MOST_SHOWN = 12
"""An error lists no more actions or numbers than this, so that it stays readable."""

MINUS_SIGNS = str.maketrans(dict.fromkeys("−‐‑‒–—﹣－", "-"))
"""A translation table from typographic dashes and minus signs to the ASCII minus."""


def decode(data: bytes, encoding: str | None, name: str) -> str:
    """Return a file's text, with every kind of line end as `\\n`.

    chardet chooses the encoding, unless `encoding` is given and the file has no byte-order mark.
    """
    import chardet  # Only text files need it.

    detected = chardet.detect(
        data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS, compat_names=False
    )["encoding"]
    if encoding is None or detected in _WITH_BYTE_ORDER_MARK:
        # chardet names no encoding for text that starts like a binary format, as "BMW" does.
        encoding = detected or "utf-8"
        if encoding == "cp1252":
            warn(
                f"{name} is not UTF-8, so it was read as Windows-1252. If its labels look "
                "wrong, give encoding= (--encoding).",
                GameFileWarning,
            )
    try:
        text = data.decode(encoding)
    except LookupError:
        raise ValueError(f"There is no text encoding named {encoding!r}.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise GameFileError(
            f"line {line} is not valid {encoding}. Give the file's encoding= (--encoding)."
        ) from None
    if "\0" in text[:2]:
        raise GameFileError("This is not UTF-8 text. If it is UTF-16, give encoding= (--encoding).")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # DOS ends a file with Ctrl-Z.
    if not text.strip():
        raise GameFileError("The file is empty.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def shortened(text: object) -> str:
    """Quote a piece of a file in a message."""
    return repr(str(text)[:_LONGEST_QUOTE]) + "..." * (len(str(text)) > _LONGEST_QUOTE)
