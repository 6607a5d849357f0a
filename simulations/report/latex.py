"""A table for a paper, in which all text stays text. It needs the package booktabs."""

import unicodedata

import pandas as pd

SPECIAL = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': "''",
    # These would join a neighbour in a ligature, or pass for an option of the line break before.
    "-": "-{}",
    "[": "{[}",
    "*": "{*}",
    "×": r"$\times$",
    "±": r"$\pm$",
    "°": r"$^\circ$",
    "−": "$-$",
}
GREEK = dict(
    zip(
        "αβγδεθκλμνρστφ",
        "alpha beta gamma delta epsilon theta kappa lambda mu nu rho sigma tau phi".split(),  # noqa: SIM905
        strict=True,
    )
)
ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"'}
WIDE_COLUMN = 40  # characters, beyond which text wraps


def to_latex(table: pd.DataFrame, numeric: list[bool]) -> str:
    """From cells that are formatted already."""
    widths = [max(map(len, table[column]), default=0) for column in table]
    alignment = "".join(
        "r" if is_number else "l" if width <= WIDE_COLUMN else "p{6cm}"
        for is_number, width in zip(numeric, widths, strict=True)
    )
    header, *rows = (
        " & ".join(map(escape, row)) + r" \\" for row in [table.columns, *table.to_numpy()]
    )
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", header, r"\midrule", *rows]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def escape(text: str) -> str:
    """Plain ASCII that any LaTeX sets. A character that it cannot set shows as its code point."""
    return "".join(map(_character, text))


def _character(character: str) -> str:
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if character in SPECIAL:
        return SPECIAL[character]
    if character in GREEK:
        return f"$\\{GREEK[character]}$"
    if character.isascii():
        return character if character.isprintable() else " "
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in ACCENTS:
        return f"\\{ACCENTS[marks[0]]}{{{letter}}}"
    return f"(U+{ord(character):04X})"
