"""stpde data, against a server on loopback. No test may reach a publisher."""

import hashlib
import re
import subprocess
import sys
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path
from threading import Thread
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import rdata
import shapely
import yaml

from simulations.applications.venice import read_data
from simulations.commands import data as command
from simulations.sources import FETCHABLE, data_home
from simulations.sources.geometry import to_km, within_simplified
from simulations.sources.recipes import SOURCES
from simulations.sources.source import Prepared, Source, pinned
from stpde.cli.main import main

ROOT = Path(__file__).resolve().parents[2]
TABLE = b"x,y,z\n0.25,0.5,1.5\n0.75,0.5,2.5\n"


class Handler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        self.server.asked.append(self.path)


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A server that stands in for GitHub, a catalogue to add to, and an empty data folder."""
    root, sources = tmp_path / "served", dict(SOURCES)
    server = HTTPServer(("127.0.0.1", 0), partial(Handler, directory=root))
    server.asked = []
    Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    url = f"http://127.0.0.1:{server.server_port}"
    monkeypatch.setattr(command, "GITHUB", url)
    monkeypatch.setattr(command, "SOURCES", sources)
    monkeypatch.setenv("STPDE_DATA", str(tmp_path / "home"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield SimpleNamespace(root=root, server=server, url=url, sources=sources, home=data_home())
    server.shutdown()
    server.server_close()


def place(site, file):
    path = site.root / file.repository / file.commit / file.path
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def pond(path):
    return Prepared(pd.read_csv(path), shapely.box(0, 0, 1, 1))


def publish(site, name, path="[2020] field notes/pond.csv", content=TABLE, prepare=pond):
    files = pinned("someone/ponds", "0" * 40, {path: hashlib.sha256(TABLE).hexdigest()})
    if content is not None:
        place(site, files[0]).write_bytes(content)
    layout = {"x": "x", "y": "y", "value": "z"}
    site.sources[name] = Source(name, "Warmth (°C)", files, prepare, layout, "Someone", "CC0")


def fetch(*arguments):
    try:
        return main(["data", "fetch", *map(str, arguments)])
    except SystemExit as stop:
        return stop.code


def fetch_recipe(site, name, *workspaces):
    """The table that a real recipe makes from R files with these objects."""
    files = []
    for file, objects in zip(SOURCES[name].files, workspaces, strict=True):
        rdata.write_rda(path := place(site, file), objects)
        files.append(file._replace(sha256=hashlib.sha256(path.read_bytes()).hexdigest()))
    site.sources[name] = SOURCES[name]._replace(files=tuple(files))
    assert fetch(name) == 0
    table = pd.read_csv(site.home / name / "observations.csv")
    layout = SOURCES[name].layout
    assert {layout[key] for key in ("x", "y", "value", "time", "split") if key in layout} <= {
        *table
    }
    return table


def test_a_set_becomes_a_folder(site, tmp_path, monkeypatch):
    publish(site, "pond")
    monkeypatch.setattr(command, "GITHUB", f"{site.url}/not-the-mirror")
    assert fetch("pond", "--mirror", f"{site.url}/", "--to", tmp_path / "a/b") == 0
    (folder,) = (tmp_path / "a/b").iterdir()
    assert (folder / "observations.csv").read_text() == TABLE.decode()
    assert shapely.from_geojson((folder / "boundary.geojson").read_text()).area == 1
    assert yaml.safe_load((folder / "dataset.yaml").read_text("utf-8")) == {
        "description": "Warmth (°C)",
        "x": "x",
        "y": "y",
        "value": "z",
        "citation": "Someone",
        "licence": "CC0",
    }


def test_no_name_means_all_and_nothing_is_downloaded_twice(site, capsys):
    site.sources.clear()
    publish(site, "one")
    publish(site, "two")
    site.sources["two"] = site.sources["two"]._replace(layout=None)
    assert fetch() == 0
    assert [path.parent.name for path in site.home.glob("*/dataset.yaml")] == ["one"]
    (site.home / "one/observations.csv").write_text("edited")
    assert fetch() == 0
    assert capsys.readouterr().out.count("already in") == 2
    assert (site.home / "one/observations.csv").read_text() == "edited"
    assert len(site.server.asked) == 1


def test_each_failure_is_one_line_and_stops_no_other_set(site, capsys):
    publish(site, "altered", "altered.csv", TABLE + b"0,0,0\n")
    publish(site, "gone", "gone.csv", None)
    publish(site, "unwritable", prepare=lambda path: Prepared(SimpleNamespace(to_csv=disk_full)))
    publish(site, "taken")
    publish(site, "pond")
    (site.home / "taken").mkdir(parents=True)
    (site.home / "taken/notes.txt").write_text("mine")
    causes = {
        "altered": "pinned sha256",
        "gone": "404",
        "unwritable": "No space",
        "taken": "move it first",
        "../unknown": "the sets to fetch are aral",
    }
    assert fetch(*causes, "pond") == 2
    for line, name in zip(capsys.readouterr().err.splitlines(), causes, strict=True):
        assert f"{name} was not fetched" in line and causes[name] in line
    assert {path.name for path in site.home.iterdir()} == {"pond", "taken"}
    assert [path.name for path in (site.home / "taken").iterdir()] == ["notes.txt"]


def disk_full(path, **_):
    path.write_text("x,y")
    raise OSError(28, "No space left on device")


def test_no_network(site, capsys):
    site.server.shutdown()
    site.server.server_close()
    assert fetch("aral") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "check the network" in line
    assert not any(site.home.iterdir())


def test_list(site, capsys):
    publish(site, "pond")
    fetch("pond")
    assert main(["data", "list"]) == 0
    states = dict(re.findall(r"^(\w+) +(fetched|absent)", capsys.readouterr().out, re.MULTILINE))
    assert states == dict.fromkeys(SOURCES, "absent") | {"pond": "fetched"}


def test_the_catalogue_is_pinned_and_documented():
    assert sorted(name for name in SOURCES if SOURCES[name].layout) == list(FETCHABLE)
    page = (ROOT / "docs/data.md").read_text("utf-8")
    for name, source in SOURCES.items():
        assert f"`{name}`" in page
        for file in source.files:
            assert re.fullmatch("[0-9a-f]{40}", file.commit)
            assert name == "venice" or re.fullmatch("[0-9a-f]{64}", file.sha256)


def test_the_names_are_cheap_to_import():
    code = "import sys, simulations.sources; assert not {'numpy', 'pooch'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)


def test_heatons_test_set_is_what_the_mask_hides(site):
    pixels = {"MaskTemp": [40, np.nan, np.nan], "TrueTemp": [40, 41, np.nan]}
    workspace = {"all.sat.temps": pd.DataFrame({"Lon": [1.0, 2, 3], "Lat": 5.0, **pixels})}
    table = fetch_recipe(site, "heaton", workspace)
    assert table.to_numpy().tolist() == [[1, 5, 40, "train"], [2, 5, 41, "test"]]


def test_victorias_cut_and_islands(site):
    i, j = np.indices((4, 4)).reshape(2, -1)
    years = pd.period_range("1995-06", "2012-03", freq="M").year.to_numpy(float)
    kelvin = np.tile(years, (16, 1))
    kelvin[0, years == 2010] = np.nan
    square, ring = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]), [[1.0, 2], [2, 3], [3, 4], [4, 1]]
    lake = {
        "locations": np.c_[32 + 0.05 * i, 0.05 * j],
        "DataMat": kelvin,
        "nodes": np.r_[3 * square, 1 + square],
        "segments": np.r_[ring, np.add(ring, 4)],
    }
    table = fetch_recipe(site, "victoria", lake)
    assert {*zip(table.lon, table.lat, strict=True)} == {
        (32, 0),
        (32, 0.15),
        (32.15, 0),
        (32.15, 0.15),
    }
    assert len(table) == 4 * 36 - 12
    assert (table.temperature == 2009 + (table.month - 1) // 12).all()
    assert shapely.from_geojson((site.home / "victoria/boundary.geojson").read_text()).area == 8


def test_a_zones_origin_is_at_its_false_easting():
    assert to_km([[-75, 0]], "EPSG:32618") == pytest.approx(np.array([[500, 0]]), abs=1e-9)


def test_simplifying_a_shore_strands_no_site():
    water = shapely.Polygon([(0, 0), (10, 0), (10, 10), (5, 10.4), (0, 10)])
    sites = pd.DataFrame({"x": 5.0, "y": [5, 10.3, 10.7, 12]})
    kept, shore = within_simplified(sites, water, tolerance=0.5)
    assert kept.y.tolist() == [5, 10.3, 10.7]
    assert shore.is_valid and shore.hausdorff_distance(water) < 1.5


def publish_venice(site, folder, encoding, change=0.0):
    """The author's three files, laid out as he has them, from the prepared table."""
    table = pd.read_csv(folder / "observations.csv", dtype=str)
    table["Comune"] = table.town.str.replace(" ", "")
    towns = table.Comune.unique()
    waste = table[table.Comune.isin(towns[:44])].replace("Jesolo", "Iesolo")
    waste = waste.rename(columns={"year": "Anno", "waste": "TotalePC"}).sort_values("Anno")
    beds = table.pivot(index="Comune", columns="year", values="beds").loc[towns[:48]]
    beds = beds.rename(index={town: f"{town}(A)" for town in towns[44:]})
    beds = beds.rename(columns=lambda year: f"PL{year[2:]}").reset_index()
    outline = shapely.from_geojson((folder / "boundary.geojson").read_text()).reverse()
    sites = table[["lon", "lat"]].drop_duplicates().to_numpy(float) + change
    paths = [place(site, file) for file in SOURCES["venice"].files]
    np.savetxt(paths[1], np.r_[sites, shapely.get_coordinates(outline)])
    for path, part in [(paths[0], waste[["Comune", "Anno", "TotalePC"]]), (paths[2], beds)]:
        part.to_csv(path, sep=" ", index=False, encoding=encoding, lineterminator="\r\n")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_venice_suits_its_analysis(site, venice_folder, encoding):
    publish_venice(site, venice_folder, encoding)
    assert fetch("venice") == 0
    (ours, shore), (theirs, outline) = (
        read_data(folder / "observations.csv", folder / "boundary.geojson")
        for folder in (site.home / "venice", venice_folder)
    )
    pd.testing.assert_frame_equal(ours, theirs[ours.columns], check_exact=True)
    assert shore.equals_exact(outline, 0)


def test_venices_numbers_are_pinned(site, venice_folder, capsys):
    publish_venice(site, venice_folder, "utf-8", change=1e-9)
    assert fetch("venice") == 2
    assert "pinned sha256" in capsys.readouterr().err


def test_a_web_page_in_place_of_venices_files(site, capsys):
    for file in SOURCES["venice"].files:
        place(site, file).write_text("<html>\n<p>Sign in to use this network</p>")
    assert fetch("venice") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "not as expected" in line
    assert not any(site.home.iterdir())
