"""Files with a row of numbers for each triplet of elements, as Tersoff's and SW's are."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from . import text_file
from .words import Words, read_lines


def read_triplets(
    filename: str, fields: Sequence[str]
) -> Iterator[tuple[int, tuple[str, ...], dict[str, float]]]:
    """The line, the elements and the values of each entry."""
    words = Words(filename, read_lines(filename))
    seen: dict[tuple[str, ...], int] = {}
    if not words.left:
        words.fail("the file has no entries.")
    while words.left:
        line = words.line
        if any(text_file.number(word) is not None for word in words.peek(3)):
            words.fail(
                f"an entry must be three elements and {len(fields)} numbers, but here "
                f"{text_file.quoted(' '.join(words.peek(3)))} stands for the elements. "
                "The file may be for another potential."
            )
        key = tuple(words.take(3, "the elements of an entry"))
        values = words.numbers(len(fields), f"the entry for {' '.join(key)}")
        if key in seen:
            text_file.fail(
                filename, line, f"{' '.join(key)} has an entry already, on line {seen[key]}."
            )
        seen[key] = line
        yield line, key, dict(zip(fields, values.tolist(), strict=True))
