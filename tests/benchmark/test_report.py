"""What a plug-in says stays text in the page, the CSV files and the LaTeX."""

import os
import shutil
import subprocess
from html.parser import HTMLParser

import pandas as pd
import pytest

from simulations import tables
from simulations.report.latex import escape
from simulations.report.page import write_report
from simulations.studies.cshape import CShape

NASTY = (
    r"""=1+1 </td><script>document.title = "ran"</script><img src=x> {{ 7*7 }} """
    r"\input{none} 100% & $x_1^2$ #1 ~ [a] -- ^^5c λ é 中 ?`"
)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    rows = [["s", "a_b", i, "ok", "", 1 + i, 0.1] for i in range(6)]
    rows += [["s", "_c", i, "ok", "", 2 + 2 * i, 0.1] for i in range(6)]
    rows += [["s", "_c", 6, "failed", NASTY, None, None]]
    columns = ["study", "method", "replicate", "status", "reason", "rmse", "seconds"]
    scores = pd.DataFrame(rows, columns=columns)
    made = {
        "scores": scores,
        "summary": tables.summary(scores),
        "wilcoxon": tables.wilcoxon(scores),
        "beta": tables.beta_accuracy(scores),
        "angles": tables.angle_accuracy(scores),
        "failures": tables.failures(scores),
        "claims": pd.DataFrame([["s", f"[{NASTY}", "holds", NASTY]]).set_axis(
            ["study", "claim", "verdict", "evidence"], axis=1
        ),
    }
    record = {"stpde": "1", "commit": None, "python": "3", "seeds": "", "config": NASTY}
    (folder / "tables").mkdir()
    (folder / "tables/mine.tex").write_text("%")
    write_report(
        folder / "report.html",
        [],
        {**made, "claims": made["claims"].assign(verdict="not tested")},
        [],
        record,
    )
    write_report(folder / "report.html", [CShape("s", NASTY)], made, [], record)
    return folder


def test_the_page_is_whole_and_leads_with_the_claims(folder):
    page = Page((folder / "report.html").read_text(encoding="utf-8"))
    assert not page.tags & {"script", "img", "link"}
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert page.texts.count(NASTY) == 3
    assert page.texts.index("Published claims") < page.texts.index("a_b")


def test_the_csv_files(folder):
    assert pd.read_csv(folder / "tables/s.failures.csv").reason.item() == f"'{NASTY}"
    best = pd.read_csv(folder / "tables/s.against_best.csv").iloc[0]
    assert [best.method, best.n, best.median_ratio, best.ratio_low] == ["_c", 6, 2, 2]
    assert not (folder / "tables/claims.not_tested.csv").exists()
    assert (folder / "tables/mine.tex").exists()


def test_latex_is_escaped():
    assert escape(r"\input{a}_%") == r"\textbackslash{}input\{a\}\_\%"
    assert escape(NASTY).isascii()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(folder):
    inputs = "".join(rf"\input{{tables/{file.name}}}\par" for file in folder.glob("tables/*.tex"))
    preamble = r"\documentclass{article}\usepackage{booktabs}"
    (folder / "paper.tex").write_text(rf"{preamble}\begin{{document}}{inputs}\end{{document}}")
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout.decode()[-2000:]


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_in_a_browser(folder, tmp_path):
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
    flags += " --disable-background-networking --disable-component-update"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path}"]
    done = subprocess.run(
        [*command, (folder / "report.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    page = Page(done.stdout)
    assert "stpde benchmark" in page.texts and NASTY in page.texts
    assert "script" not in page.tags
