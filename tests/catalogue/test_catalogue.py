"""`labrador catalogue`, on one inference and on copies of it that are changed."""

import csv
import io
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote

import h5py
import numpy as np
import pytest
from astropy.cosmology import Planck15
from bilby.core.prior import PowerLaw, Uniform
from matplotlib.figure import Figure
from matplotlib.path import Path as Outline

import labrador
from labrador import storage
from labrador.analysis.derived import source_frame
from labrador.catalogue import figures
from labrador.catalogue.columns import quoted
from labrador.catalogue.event import Event
from labrador.catalogue.files import write_catalogue
from labrador.cli.main import run
from tests import test_docs
from tests.analysis.test_population import LVK, drawn, usual

RELEASED = Path(__file__).parents[1] / "released/b70b6fd/results"
NAMES = ["=1+1", "<script>x&amp;", "a,\"b\" 'c'", "[$x_1$] 5% #{}^~", "007", "é重力波", "*?x--y"]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one")
    assert run(["inject", f"--out={folder / 'signal'}", "--chirp-mass=30", "--duration=16"]) == 0
    cells = {"name": "run", "gps": "1400000000", "truth": "signal/injection.json"} | {
        f"{key}_{name}": str(next(folder.glob(f"signal/{pattern.format(name)}")))
        for key, pattern in (("strain", "*-{}_*.hdf5"), ("asd", "{}-asd.txt"))
        for name in ("H1", "L1")
    }
    (folder / "list.csv").write_text(f"{','.join(cells)}\n{','.join(cells.values())}\n")
    options = {"waveform": "IMRPhenomXAS", "n_eff": 300, "plots": False, "cores": 1}
    assert labrador.infer_many(folder / "list.csv", out=folder, **options)[0]["status"] == "good"
    shutil.rmtree(folder / "signal")  # The result holds its truth.
    return folder / "run"


@pytest.fixture
def add(original, tmp_path):
    def copy(name, **entries):
        folder = shutil.copytree(original, tmp_path / "runs" / name)
        summary = json.loads((folder / "summary.json").read_text())
        (folder / "summary.json").write_text(
            json.dumps(summary | {"inputs": {}, "truth": {}} | entries)
        )
        return folder

    return copy


def write_list(path, **statuses):
    rows = [{"name": k, "status": v, "messages": [f"{k} broke"]} for k, v in statuses.items()]
    storage.write_json(path, "batch", {"events": rows})


def catalogue(folder, *flags, runs="runs"):
    """Gives the rows of the table and the groups of the samples, by name."""
    out = folder / "out"
    assert run(["catalogue", str(folder / runs), f"--out={out}", *flags]) == 0
    rows = csv.DictReader(io.StringIO((out / "table.csv").read_text()))
    with h5py.File(out / "population.h5") as file:
        groups = {name: {k: v[:] for k, v in group.items()} for name, group in file.items()}
    return {row["name"]: row for row in rows}, groups


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.texts, self.tags, self.links = [], [], []
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key in ("href", "src")]

    def handle_data(self, data):
        self.texts.append(data)


def test_the_table_and_the_samples_are_the_results(original, tmp_path):
    rows, groups = catalogue(tmp_path, runs=original)
    row, group, samples = rows["run"], groups["run"], labrador.load_result(original).samples
    weight = samples["weight"]
    for name in ("mass_1_source", "chi_eff", "luminosity_distance", "final_spin"):
        for end, level in (("_lower", 0.05), ("", 0.5), ("_upper", 0.95)):
            below = weight @ (samples[name] <= float(row[name + end]))
            assert below == pytest.approx(level, abs=weight.max())
    assert (row["status"], row["in_population"], row["reason"]) == ("good", "True", "")
    assert float(row["chirp_mass_truth"]) == pytest.approx(30)
    assert "chi_p" not in row

    count = len(group["prior"])
    assert count == round(1 / (weight @ weight))
    same = {"mass_1_source": group["mass_1"], "chi_2": group["a_2"] * group["cos_tilt_2"]}
    for name, values in (same | {"redshift": group["redshift"]}).items():
        error = values.std() / np.sqrt(count)
        assert values.mean() == pytest.approx(weight @ samples[name], abs=4 * error)
    # Uniform in detector-frame masses, comoving volume and source-frame time.
    z = group["redshift"]
    shape = group["mass_1"] * (1 + z) * Planck15.differential_comoving_volume(z).value
    np.testing.assert_allclose(group["prior"] / shape, group["prior"][0] / shape[0], 1e-4)

    page = Page(tmp_path / "out/index.html")
    assert page.tags.count("img") == len([*tmp_path.glob("out/*.png")]) == 5
    files = [link for link in page.links if not link.startswith(("data:", "#"))]
    assert {(tmp_path / "out" / unquote(link)).resolve() for link in files} == {
        *(tmp_path / "out" / name for name in ("table.csv", "table.tex", "population.h5")),
        original / "report.html",
    }
    catalogue(tmp_path, "--no-plots", runs=original)
    assert not [*tmp_path.glob("out/*.png")]


def test_what_is_left_out_is_listed_with_its_reason(add, original, tmp_path, capsys):
    findings = [{"code": "x", "message": text, "disqualifies": False} for text in "ab"]
    findings.append({"code": "x", "message": "grave doubt", "disqualifies": True})
    add("doubted", trusted=False, warnings=["a", "b", "grave doubt"], findings=findings)
    prior = labrador.load_result(original).summary["prior"]
    add("fixed", prior=prior | {"name": "own", "parameters": {"chi_2": {"values": [0]}}})
    (add("damaged") / "samples.h5").write_bytes(b"nothing")
    add("later", format_version=99)
    for name in ("fine", "stale"):
        os.utime(add(name) / "summary.json", (0, 0))
    listed = {"fine": "good", "stale": "failed", "never": "waiting", "mended": "failed"}
    write_list(tmp_path / "runs/events.json", **listed, deleted="good")
    os.utime(tmp_path / "runs/events.json", (1000, 1000))
    add("mended")

    rows, groups = catalogue(tmp_path, "--no-plots")
    assert sorted(groups) == ["fine", "mended"]
    expected = {
        "doubted": ("untrusted", "grave doubt"),
        "fixed": ("good", "its prior fixes chi_2"),
        "damaged": ("failed", "cannot read"),
        "deleted": ("failed", "cannot read"),
        "later": ("failed", "upgrade labrador"),
        "stale": ("failed", "stale broke"),
        "never": ("waiting", "never broke"),
    }
    assert rows.keys() == {*expected, *groups}
    (said, warned), page = capsys.readouterr(), (tmp_path / "out/index.html").read_text()
    for name, (status, reason) in expected.items():
        assert (rows[name]["status"], rows[name]["in_population"]) == (status, "False")
        assert reason in rows[name]["reason"] and reason in page
        assert re.search(f"{name} .* left out of population.h5: .*{reason}", said)
        assert bool(rows[name]["chi_eff"]) == (status in ("good", "untrusted"))
    for text in (warned, page):
        assert re.search("lacks 7 of the 9 events.* 77.8% too low.* biased", text)
    with h5py.File(tmp_path / "out/population.h5") as file:
        assert file.attrs["n_left_out"] == 7
    assert rows["doubted"]["warnings"] == "a; b"
    assert "Untrusted: grave doubt" in (tmp_path / "out/table.tex").read_text()


def test_shards_are_joined_and_a_missing_one_is_told(add, tmp_path, caplog):
    add("one")
    write_list(tmp_path / "runs/events-1-of-3.json", one="good")
    write_list(tmp_path / "runs/events-3-of-3.json", two="refused")
    rows, groups = catalogue(tmp_path, "--no-plots")
    assert (list(rows), list(groups)) == (["one", "two"], ["one"])
    assert "only 2 of 3 shards" in caplog.text


def test_an_event_is_the_same_in_any_catalogue_and_cosmology(add, original, tmp_path, capsys):
    inputs = labrador.load_result(original).summary["inputs"]
    folder = add("b", inputs=inputs)
    rows, groups = catalogue(tmp_path, "--no-plots")
    add("a", inputs=inputs)
    with h5py.File(folder / "samples.h5", "r+") as file:  # As if its cosmology were another.
        stretch = 1 + file["redshift"][:]
        file["redshift"][:] = 2 * stretch - 1
        for name in ("mass_1_source", "final_mass_source", "radiated_energy"):
            file[name][:] /= 2
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps(summary | {"cosmology": "WMAP9"}))
    later_rows, later_groups = catalogue(tmp_path, "--no-plots")
    for name in ("mass_1_source", "final_mass_source", "radiated_energy", "redshift"):
        assert float(later_rows["b"][name]) == pytest.approx(float(rows["b"][name]))
    np.testing.assert_equal(later_groups["b"], groups["b"])
    warnings = capsys.readouterr().err
    assert "of b were converted to Planck15" in warnings and "more than once, as a, b" in warnings


def test_a_part_of_the_truth_is_enough(add, original, tmp_path):
    add("a", truth={"chirp_mass": 30, "ra": None})
    (event,), (note,) = write_catalogue([tmp_path / "runs"], tmp_path / "out", False)
    samples = labrador.load_result(original).samples
    below = np.average(samples["chirp_mass"] < 30, weights=samples["weight"])
    assert event.ranks == {"chirp_mass": pytest.approx(below)}
    assert "P-P plot is not reweighted for a (no campaign drew them)" in note


def test_a_campaigns_ranks_are_uniform_under_its_population(add, tmp_path, rng, capsys):
    """The data here say nothing, so each posterior is the prior, which the population is not."""
    population = {
        "mass_1_source": PowerLaw(-4, 15, 24),
        "mass_ratio": PowerLaw(3, 0.5, 1),
        "redshift": Uniform(0.2, 0.55),
        **{f"chi_{body}": Uniform(-0.2, 0.7) for body in "12"},
    }
    options = {"waveform": "IMRPhenomXAS", "minimum_frequency": 40, "maximum_frequency": 200}
    options |= {"min_snr": 1e-3, "selection_count": 0, "cores": 1, "detectors": ["L1"]}
    labrador.inject(population, 24, out=(folder := tmp_path / "campaign"), **options)
    samples = {name: values[:20_000] for name, values in drawn(usual(), rng, False).items()}
    samples |= source_frame(samples) | {"weight": np.ones(20_000)}
    for path in folder.glob("injections/*.json"):
        record = {"path": f"/moved/campaign/injections/{path.name}"}
        record |= {"sha256": storage.checksum(path), **json.loads(path.read_text())}
        result = add(path.stem, prior=LVK.described(), inputs={"injection": record})
        with h5py.File(result / "samples.h5", "w") as file:
            file.update(samples)
            file.attrs.update(storage.stamp("result"))

    def p_values():
        catalogue(tmp_path, "--no-plots")
        said, warned = capsys.readouterr()
        line = re.search("P-P p-values: (.*)", said)[1]
        return [float(part.split()[1]) for part in line.split(", ")], warned

    reweighted, warned = p_values()
    assert len(reweighted) == 3 and min(reweighted) > 0.003 and "P-P" not in warned
    (folder / "population.json").write_text("{}")
    unweighted, warned = p_values()
    assert max(unweighted) < 0.003 and "files are missing or have changed" in warned


@pytest.fixture
def named(add, tmp_path):
    for number, name in enumerate(NAMES):
        add(
            name,
            trusted=number > 1,
            warnings=[name],
            log_bayes_factor=[9, 100, None, -3][number % 4],
        )
    return tmp_path / "out"


def test_names_stay_text(named):
    rows, groups = catalogue(named.parent)
    assert rows.keys() == {"'=1+1", *NAMES[1:]} and groups.keys() == {*NAMES[2:]}
    assert rows["'=1+1"]["reason"] == "'=1+1"
    page = Page(named / "index.html")
    assert {*NAMES} <= {*page.texts} and page.tags.count("script") == 1
    reports = {unquote(link) for link in page.links if link.endswith("report.html")}
    assert reports == {f"../runs/{name}/report.html" for name in NAMES}
    assert not any(re.search("[#?]", link) for link in page.links if "report" in link[-20:])
    latex = (named / "table.tex").read_text()
    assert r"{[}\$x\_1\${]} 5\% \#\{\}\textasciicircum{}\textasciitilde{} &" in latex
    assert "é{[}U+91CD{]}" in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_takes_the_table(named):
    catalogue(named.parent, "--no-plots")
    paper = r"\documentclass{article}\begin{document}\input{table.tex}\end{document}"
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", paper]
    subprocess.run(command, cwd=named, check=True, capture_output=True, timeout=120)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_a_browser_sorts_the_table(named):
    catalogue(named.parent, "--no-plots")
    clicks = """<script>
    const button = [...document.querySelectorAll("button")].find(b => b.textContent == "ln B");
    document.title = [1, 2].map(() => {
      button.click();
      const rows = [...document.querySelectorAll("tbody tr")];
      return rows.map(row => row.cells[button.parentNode.cellIndex].textContent).join();
    }).join("|");</script>"""
    (page := named / "index.html").write_text(page.read_text() + clicks)
    flags = "--headless --no-sandbox --disable-gpu --no-first-run --disable-background-networking"
    command = ["chromium", *flags.split(), "--host-resolver-rules=MAP * ~NOTFOUND"]
    command += [f"--user-data-dir={named / 'profile'}", "--dump-dom", page.as_uri()]
    shown = subprocess.run(command, check=True, capture_output=True, text=True, timeout=120).stdout
    orders = re.search("<title>(.*)</title>", shown)[1].replace("\N{MINUS SIGN}", "-")
    assert orders == "-3.0,9.0,9.0,100.0,100.0,,|100.0,100.0,9.0,9.0,-3.0,,"


def test_results_of_an_earlier_release(tmp_path):
    for folder in RELEASED.iterdir():
        summary = json.loads((folder / "summary.json").read_text()) | {"trusted": True}
        copy = shutil.copytree(folder, tmp_path / "runs" / folder.name)
        (copy / "summary.json").write_text(json.dumps(summary))
    rows, groups = catalogue(tmp_path, "--no-plots")
    assert rows.keys() == groups.keys() == {folder.name for folder in RELEASED.iterdir()}
    assert {name for name, row in rows.items() if row["lambda_tilde"]} == {"tides"}


@pytest.mark.parametrize(
    ("runs", "message"),
    [
        ("nowhere", "is not a folder"),
        ("empty", "holds no results"),
        ("runs runs/a", "names a twice"),
        ("escaping", "cannot name an event's folder"),
        ("broken", "as a list of events"),
    ],
)
def test_bad_input(add, tmp_path, monkeypatch, capsys, runs, message):
    monkeypatch.chdir(tmp_path)
    add("a")
    Path("empty").mkdir()
    write_list(Path("escaping/events.json"), **{"../runs/a": "good"})
    storage.write_json(Path("broken/events.json"), "batch", {"events": [3]})
    assert run(["catalogue", *runs.split(), "--out=out"]) == 2
    assert message in capsys.readouterr().err and not Path("out").exists()


def test_digits():
    assert quoted(26.73, 28.156, 29.55) == ("28.2", "+1.4", "-1.4")
    assert quoted(1070, 1994, 2830) == ("1990", "+840", "-920")
    assert quoted(-0.15, -0.001, 0.1) == ("0.00", "+0.10", "-0.15")
    assert quoted(0.5, 0.5, 0.5) == ("0.5", "", "")


def test_an_outline_holds_nine_tenths_at_a_bound(rng):
    ratio, chirp_mass = 1 - np.abs(rng.normal(0, 0.2, 22_000)), rng.lognormal(3, 0.1, 22_000)
    mass = chirp_mass * (1 + ratio) ** 0.2 / ratio**0.6
    event = Event("a", Path(), "good", [])
    event.draws = {"chirp_mass_source": chirp_mass[:2000], "mass_ratio": ratio[:2000]}
    figures._outline(axes := Figure().subplots(), event, ("mass_1_source", "mass_2_source"))
    (path,) = axes.collections[0].get_paths()
    points = np.column_stack([mass, mass * ratio])[2000:]
    inside = sum(Outline(part).contains_points(points) for part in path.to_polygons()) % 2
    assert inside.mean() == pytest.approx(0.9, abs=0.025)  # 2000 draws give 0.007.


@pytest.mark.slow
def test_the_tutorial(real_data, gwosc, tmp_path, monkeypatch):
    test_docs.test_examples("catalogue", gwosc, tmp_path, monkeypatch)
    with h5py.File("catalogue/population.h5") as file:
        assert len(file) == 3
