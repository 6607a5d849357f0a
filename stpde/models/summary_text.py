"""The layout of any model's summary as text."""

from collections.abc import Iterable, Mapping, Sequence

Cell = float | str | None


def summary_text(title: str, lines: Mapping[str, str], *blocks: Sequence[str]) -> str:
    """The title, the lines beside their labels, and each block of lines that is not empty."""
    labelled = [f"{label:<11}{text}" for label, text in lines.items()]
    return "\n\n".join("\n".join(block) for block in [[title], labelled, *blocks] if block)


def table_lines(
    headings: Sequence[str],
    rows: Iterable[Iterable[Cell]],
    names: Sequence[str] = (),
    width: int = 0,
) -> list[str]:
    """A table with columns aligned right and at least `width` wide, after any `names` of rows.

    Numbers are given to four significant digits, and None is left blank.
    """
    cells = [headings, *([_text(cell) for cell in row] for row in rows)]
    columns = [
        [cell.rjust(max(width, *map(len, column))) for cell in column]
        for column in zip(*cells, strict=True)
    ]
    if names:
        columns.insert(0, [name.ljust(max(map(len, names))) for name in ["", *names]])
    return ["  ".join(row) for row in zip(*columns, strict=True)]


def _text(cell: Cell) -> str:
    if cell is None:
        return ""
    return cell if isinstance(cell, str) else f"{cell:.4g}"
