"""Results as Markdown."""

import math
from collections.abc import Iterable, Sequence

Cell = str | float | None


def figure(cell: Cell) -> str:
    """Write a number to three significant digits, and what is missing as a dash."""
    if isinstance(cell, str):
        return cell
    if cell is None or math.isnan(cell):
        return "–"
    return f"{cell:.0f}" if 100 <= abs(cell) < 1e6 else f"{cell:#.3g}"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    """Write a table under a heading. All columns but the first are aligned to the right."""
    rule = ["---", *["---:"] * (len(header) - 1)]
    lines = [f"| {' | '.join(map(figure, row))} |" for row in (header, rule, *rows)]
    return "\n".join([f"### {title}", "", *lines, ""])
