"""A user's names and labels, made safe to print."""


def one_line(text: str) -> str:
    """Return a label on one line, without control codes."""
    line = " | ".join(part.strip() for part in text.splitlines() if part.strip())
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in line)
