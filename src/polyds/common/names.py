"""Helpful messages for misspelt names."""

import difflib
from collections.abc import Iterable, Sequence


def suggest(name: object, valid: Iterable[str]) -> str:
    """A sentence that gives the valid name nearest to `name`, and lists the valid ones."""
    names = list(valid)
    if not names:
        return "There are none to choose from."
    by_case = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_case, n=1, cutoff=0.5)
    hint = f"Did you mean '{by_case[nearest[0]]}'? " if nearest else ""
    return f"{hint}Choose from: {', '.join(names[:50])}{', ...' if len(names) > 50 else ''}."


def check_keys(
    given: Iterable[object], valid: Sequence[str], key: str, error: type[Exception]
) -> None:
    """Refuse the first of the names given under `key` that is not valid."""
    for name in given:
        if name not in valid:
            raise error(f"{key}: unknown key '{name}'. {suggest(name, valid)}")


def shorten(value: object, limit: int = 80) -> str:
    """The repr of a value, cut to a length that fits in a message."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 3] + "..."
