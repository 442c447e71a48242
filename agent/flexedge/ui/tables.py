"""Rows of text as aligned columns, for a terminal."""

from collections.abc import Sequence


def table(rows: Sequence[Sequence[str]], aligns: str = "<", gap: int = 2) -> list[str]:
    """`aligns` has < or > for each column, and its last one stands for the rest."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    forms = [f"{a}{w}" for a, w in zip(aligns.ljust(len(widths), aligns[-1]), widths, strict=False)]
    return [(" " * gap).join(map(format, row, forms)).rstrip() for row in rows]
