"""Real events with IMRPhenomXPHM, beside 4-OGC (Nitz et al. 2023, arXiv:2112.06878).

Its noise curves differ and it marginalizes over calibration, so it bounds a result and no more.
"""

import json
import os
from pathlib import Path

import pytest

import labrador
from benchmarks.parallel import in_parallel
from tests import real_events

NAMES = [name for name in real_events.NAMES if name not in ("GW200322_091133", "GW250114_082203")]
# Our columns, and the catalogue's.
COLUMNS = {
    "chirp_mass_source": "srcmchirp",
    "mass_ratio": "q",
    "chi_eff": "chi_eff",
    "chi_p": "chi_p",
    "luminosity_distance": "distance",
}


def published(folder, name):
    """The 5, 50 and 95% points. Its q is m_1 / m_2, and its GW190521 is the first of that day."""
    catalogue = json.loads((folder / "catalog/4ogc_xphm_quantiles.json").read_text())
    entry = catalogue[min(key for key in catalogue if key.startswith(name))]
    points = {ours: [entry[key][f"q{p:02}"] for p in (5, 50, 95)] for ours, key in COLUMNS.items()}
    return points | {"mass_ratio": [1 / value for value in reversed(points["mass_ratio"])]}


def measure(name):
    data = real_events.data_of(name, Path(os.environ["LABRADOR_TEST_DATA"]))
    full, aligned = (
        labrador.infer(**data, waveform=waveform, prior="lvk", seed=0)
        for waveform in ("IMRPhenomXPHM", "IMRPhenomXAS")
    )
    return {
        "points": {column: [*full.quantiles(column)] for column in COLUMNS},
        "gain": full.summary["log_bayes_factor"] - aligned.summary["log_bayes_factor"],
        "aligned_warnings": aligned.warnings,
    } | {key: full.summary[key] for key in ("trusted", "warnings", "efficiency", "seconds")}


@pytest.fixture(scope="module")
def events(real_data):
    return dict(zip(NAMES, in_parallel(measure, NAMES, "precession/real"), strict=True))


def test_each_median_is_within_the_published_interval(events, real_data, report):
    outside = []
    for name, row in events.items():
        for label, points in ((name, row["points"]), ("4-OGC", published(real_data, name))):
            rounded = ([float(f"{value:.3g}") for value in three] for three in points.values())
            cells = (f"{mid:g} ({low:g}, {high:g})" for low, mid, high in rounded)
            report(f"| {label} | {' | '.join(cells)} |")
        for column, (low, _, high) in published(real_data, name).items():
            if row["trusted"] and not low <= row["points"][column][1] <= high:
                outside.append((name, column))
    report(f"not trusted: {[name for name, row in events.items() if not row['trusted']]}")
    assert not outside


def test_gw190412_favours_the_whole_waveform(events, report):
    report(f"GW190412: ln B is {events['GW190412']['gain']:.1f} above IMRPhenomXAS's")
    assert events["GW190412"]["gain"] > 1
