"""The record of what reading dropped, mended and assumed."""

from collections import Counter
from collections.abc import Iterable
from typing import SupportsInt


class ReadLog:
    """Counts by kind, and notes without repeats."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.notes: list[str] = []

    def count(self, kind: str, number: SupportsInt = 1) -> None:
        if number:
            self.counts[kind] += int(number)

    def drop(self, kind: str, number: SupportsInt = 1) -> None:
        self.count(f"{kind} dropped", number)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def some(names: Iterable[object], most: int = 6) -> str:
    """The first few of a list, for a message."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(text if text.isprintable() else ascii(text) for text in texts[:most]) + rest


def shown(value: object) -> str:
    """A cell or a line as a message quotes it."""
    text = str(value)
    return repr(text if len(text) <= 80 else text[:77] + "...")
