"""Wording that several errors share."""

import difflib
from collections.abc import Hashable, Iterable


def suggestion(name: Hashable, known: Iterable[Hashable], otherwise: str | None = None) -> str:
    """The known names that resemble `name`; failing that `otherwise`, or else a list of them."""
    labels = list(known)
    by_text = {str(label).strip().lower(): label for label in labels}
    if close := difflib.get_close_matches(str(name).strip().lower(), by_text):
        return f"did you mean {' or '.join(repr(by_text[text]) for text in close)}?"
    listed = ", ".join(map(repr, labels[:12])) + (", ..." if len(labels) > 12 else "")
    return f"choose from {listed}" if otherwise is None else otherwise
