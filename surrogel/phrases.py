"""Counts and lists as they are written in a sentence."""

from collections.abc import Sequence

# A list in a sentence, or a table of a summary, has at most this many entries.
MOST_LISTED = 12


def plural(count: int, one: str, many: str = "") -> str:
    """Return a count with its noun, such as "1 run" or "1,200 runs".

    Give ``many`` where adding an s will not do, as in ``plural(n, "row was", "rows were")``.
    """
    if count == 1:
        return f"1 {one}"
    return f"{count:,} {many or one + 's'}"


def listed(texts: Sequence[str]) -> str:
    """Return "a", "a and b" or "a, b and c". A long list ends with the number of the others."""
    if len(texts) > MOST_LISTED:
        texts = [*texts[:MOST_LISTED], f"{len(texts) - MOST_LISTED:,} more"]
    if len(texts) < 2:
        return "".join(texts)
    return f"{', '.join(texts[:-1])} and {texts[-1]}"
