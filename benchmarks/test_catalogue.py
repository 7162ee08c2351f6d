"""A catalogue of every real event beside the published one, and the cost of a large one."""

import csv
import os
import shutil

import h5py
import numpy as np
import pytest

import labrador
from benchmarks.test_memory import GIGABYTE, peak_of
from labrador.catalogue.files import write_catalogue
from tests import real_events
from tests.test_docs import DOCS, EXAMPLE

COUNT = int(os.environ.get("LABRADOR_CATALOGUE_COUNT", "1000"))
NAMES = os.environ.get("LABRADOR_CATALOGUE_EVENTS", "").split() or sorted(
    {*real_events.NAMES, *real_events.CASES}
)


def cpu_seconds():
    """With those of the processes that have ended."""
    return sum(os.times()[:4])


def rows_of(path):
    with path.open() as file:
        return {row["name"]: row for row in csv.DictReader(file)}


@pytest.fixture(scope="module")
def real(real_data, tmp_path_factory):
    """A folder with `runs` and `catalogue`, and the CPU seconds that an event took."""
    folder, started = tmp_path_factory.mktemp("real"), cpu_seconds()
    events = {name: real_events.data_of(name, real_data) for name in NAMES}
    labrador.infer_many(events, out=folder / "runs", seed=0)
    seconds = (cpu_seconds() - started) / len(events)
    write_catalogue([folder / "runs"], folder / "catalogue")
    return folder, seconds


def test_the_published_medians_are_within_our_intervals(real, real_data, report):
    published, inside = rows_of(real_data / "catalog/gwtc4p0_cumulative.csv"), []
    for name, row in rows_of(real[0] / "catalogue/table.csv").items():
        theirs = published.get(name, {})
        keys = [key for key in real_events.CATALOGUED if row[key] and theirs.get(key)]
        pairs = (f"{key} {float(row[key]):.3g} ({theirs[key]})" for key in keys)
        report(f"{name}, {row['status']}: {', '.join(pairs)}")
        for key in keys if row["status"] == "good" else ():
            lower, upper = (float(row[f"{key}_{end}"]) for end in ("lower", "upper"))
            inside.append(lower <= float(theirs[key]) <= upper)
    report(f"{sum(inside)} of {len(inside)} published medians are within our 90% intervals")
    assert np.mean(inside) >= 0.9


def test_gwpopulation_takes_the_samples_as_the_manual_says(real, monkeypatch):
    monkeypatch.chdir(real[0])
    names = {}
    for _, language, text in EXAMPLE.findall((DOCS / "catalogue.md").read_text()):
        if language == "python":
            exec(text, names)
    point = {"alpha": 2, "beta": 1, "mmin": 3, "mmax": 200, "lamb": 2, "amax": 1}
    point |= {"alpha_chi": 1.5, "beta_chi": 3, "xi_spin": 0.5, "sigma_spin": 1}
    assert np.isfinite(names["likelihood"].log_likelihood_ratio(point))


def test_a_thousand_results(real, tmp_path, report):
    folder, seconds = real
    with h5py.File(folder / "catalogue/population.h5") as file:
        names = list(file)
    for number in range(COUNT):
        origin = folder / "runs" / names[number % len(names)]
        shutil.copytree(origin, tmp_path / f"runs/{number}", copy_function=os.link)
    started = cpu_seconds()
    peak = peak_of(write_catalogue, [tmp_path / "runs"], tmp_path / "catalogue") / GIGABYTE
    each = (cpu_seconds() - started) / COUNT
    report(
        f"A catalogue of {COUNT}: {peak:.2f} GB, and {1e3 * each:.0f} ms a result, which is "
        f"1/{seconds / each:.0f} of an inference"
    )
    assert peak < 2 and each < seconds / 100
