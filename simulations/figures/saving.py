"""A figure for the screen and for a paper."""

from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from stpde.io.atomic import atomic_path
from stpde.plot.canvas import save


def save_figure(figure: Figure, path: Path) -> None:
    """As PNG, and beside it as a PDF with the TrueType fonts that journals ask for."""
    save(figure, path)
    with rc_context({"pdf.fonttype": 42}), atomic_path(path.with_suffix(".pdf")) as temporary:
        figure.savefig(temporary, dpi=200, metadata={"CreationDate": None})
