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

from competitors.sweeps import variant_of
from simulations.applications import APPLICATIONS
from simulations.claims import FAILS, HOLDS, INCONCLUSIVE, NOT_TESTED, OWN, PAPER
from simulations.report.league import League
from simulations.report.report_tables import Table, read_table, study_tables
from simulations.study import Study
from stpde.io.atomic import write_text

VERDICTS = [FAILS, HOLDS, INCONCLUSIVE, NOT_TESTED]  # in the order shown
FIGURES = {
    "boxplot": "Each method's RMSE over the replicates",
    "tradeoff": "Accuracy against time",
    "fields": "The truth, the data and each estimate, for the first replicate",
    "angles": "Estimated against true angles",
    "sweep": "Error against each factor",
    "league": "Each method's ratio to the best, on each data set and task",
}
LEAGUE = "real data, held out fold by fold"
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
    league: League | None = None,
) -> None:
    """Write the page, and beside it in tables/ each of its tables as CSV and LaTeX."""

    def files(folder: str, suffix: str) -> list[Path]:
        return [it for it in exhibits if _folder_of(it) == folder and it.suffix == suffix]

    def own_tables(folder: str) -> list[Table]:
        return [_of_file(file) for file in files(folder, ".csv") if file.stem != "claims"]

    sections = [Section("league", LEAGUE, [league.figure], [*league.tables()])] if league else []
    swept = {f"league/{name}": "a sweep" for name in league.datasets} if league else {}
    swept |= {variant_of(it).base: it.description for it in studies if variant_of(it).values}
    sections += [
        Section(name, about, files(name, ".png"), own_tables(name))
        for name, about in swept.items()
        if files(name, ".png")
    ]
    for study in studies:
        shown = [*study_tables(study.name, tables), *own_tables(study.name)]
        sections.append(Section(study.name, study.description, files(study.name, ".png"), shown))
    for name, application in APPLICATIONS.items():
        if (own := own_tables(name)) or files(name, ".png"):
            sections.append(Section(name, application.description, files(name, ".png"), own))
    claims = tables["claims"]
    is_own = pd.Series(claims.get("source", PAPER), claims.index) == OWN
    published, own_claims = _by_verdict(claims[~is_own], ""), _by_verdict(claims[is_own], "own_")

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters |= {"picture": _picture, "download": _download}
    template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        claims=published,
        own_claims=own_claims,
        fits=tables["scores"]["status"].value_counts().to_dict(),
        sections=sections,
        captions=FIGURES,
        provenance=provenance,
        record=json.dumps(provenance, indent=2),
    )
    shown = [*published, *own_claims, *(table for section in sections for table in section.tables)]
    _replace_tables(out.parent / "tables", {k: v for t in shown for k, v in t.files.items()})
    write_text(page, out)


def _folder_of(file: Path) -> str:
    """The file's folder, relative to results/."""
    name = file.parent.name
    return f"league/{name}" if file.parent.parent.name == "league" else name


def _by_verdict(claims: pd.DataFrame, prefix: str) -> list[Table]:
    return [
        Table(
            f"{prefix}claims.{verdict.replace(' ', '_')}",
            f"{verdict.capitalize()}: {len(rows)} of {len(claims)}",
            rows[["study", "claim", "evidence"]],
        )
        for verdict in VERDICTS
        if len(rows := claims[claims["verdict"] == verdict])
    ]


def _of_file(file: Path) -> Table:
    data, name = read_table(file), f"{file.parent.name}.{file.stem}"
    if file.stem == "sweep":
        return Table(name, "The gradient of log RMSE against the log of each factor.", data)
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
