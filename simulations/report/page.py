"""report.html, which needs no other file and runs no script."""

import io
import json
from base64 import b64encode
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from jinja2 import Environment, StrictUndefined
from PIL import Image

from simulations.applications import APPLICATIONS
from simulations.claims import FAILS, HOLDS, INCONCLUSIVE, NOT_TESTED
from simulations.report.exhibits import Table, study_tables
from simulations.study import Study
from stpde.io.atomic import write_text

VERDICTS = [FAILS, HOLDS, INCONCLUSIVE, NOT_TESTED]  # in the order shown
FIGURES = {
    "boxplot": "Each method's RMSE over the replicates",
    "tradeoff": "Accuracy against time",
    "fields": "The truth, the data and each estimate, for the first replicate",
    "angles": "Estimated against true angles",
}
CONTEST = [
    *["method", "status", "rmse", "ratio", "ratio_low", "ratio_high"],
    *["seconds", "peak_mib", "reason", "warnings"],
]


class Section(NamedTuple):
    name: str
    description: str
    figures: list[Path]
    tables: list[Table]


def write_report(
    out: Path,
    studies: list[Study],
    tables: Mapping[str, pd.DataFrame],
    exhibits: list[Path],
    provenance: Mapping[str, Any],
) -> None:
    """Write the page, and beside it in tables/ each of its tables as CSV and LaTeX."""

    def files(folder: str, suffix: str) -> list[Path]:
        return [file for file in exhibits if file.parent.name == folder and file.suffix == suffix]

    sections = [
        Section(s.name, s.description, files(s.name, ".png"), list(study_tables(s.name, tables)))
        for s in studies
    ]
    for name, application in APPLICATIONS.items():
        own = [_of_application(file) for file in files(name, ".csv") if file.stem != "claims"]
        if own or files(name, ".png"):
            sections.append(Section(name, application.description, files(name, ".png"), own))
    claims = tables["claims"]
    by_verdict = [
        Table(
            f"claims.{verdict.replace(' ', '_')}",
            f"{verdict.capitalize()}: {len(rows)} of {len(claims)}",
            rows.drop(columns="verdict"),
        )
        for verdict in VERDICTS
        if len(rows := claims[claims["verdict"] == verdict])
    ]

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters |= {"picture": _picture, "download": _download}
    template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        claims=by_verdict,
        fits=tables["scores"]["status"].value_counts().to_dict(),
        sections=sections,
        captions=FIGURES,
        provenance=provenance,
        record=json.dumps(provenance, indent=2),
    )
    shown = [*by_verdict, *(table for section in sections for table in section.tables)]
    _replace_tables(out.parent / "tables", {k: v for t in shown for k, v in t.files.items()})
    write_text(page, out)


def _of_application(file: Path) -> Table:
    data = pd.read_csv(file, dtype={"method": str}, keep_default_na=False, na_values=[""])
    name = f"{file.parent.name}.{file.stem}"
    if file.stem == "contest":
        caption = (
            "RMSE on the held-out data, and its ratio to the lowest, with a 95% interval from "
            "resampling the held-out sites."
        )
        return Table(name, caption, data[CONTEST].dropna(axis=1, how="all"))
    return Table(name, f"{file.stem.capitalize()}.", data)


def _replace_tables(folder: Path, texts: dict[str, str]) -> None:
    """An earlier run's table must not pass for one of this run."""
    for name, text in texts.items():
        write_text(text, folder / name)
    record = folder / ".written"
    earlier = record.read_text(encoding="utf-8").split() if record.exists() else []
    for name in set(earlier) - set(texts):
        (folder / name).unlink(missing_ok=True)
    write_text("\n".join(texts), record)


def _picture(file: Path) -> str:
    smaller = io.BytesIO()
    with Image.open(file) as image:
        image.convert("RGB").save(smaller, "webp", quality=90, method=2)
    return f"data:image/webp;base64,{b64encode(smaller.getvalue()).decode()}"


def _download(text: str) -> str:
    return f"data:application/octet-stream;base64,{b64encode(text.encode()).decode()}"
