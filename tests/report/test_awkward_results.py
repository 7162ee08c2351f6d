"""Angles across zero, a fixed position, figures that fail, and summaries that resist storing."""

import json
import re
from dataclasses import replace

import bilby
import h5py
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from hypothesis import given, settings
from hypothesis import strategies as st
from ligo.skymap import distance, io, moc
from ligo.skymap.postprocess import crossmatch
from ligo.skymap.tool import ligo_skymap_flatten, ligo_skymap_stats
from pesummary.core.file.meta_file import recursively_save_dictionary_to_hdf5_file
from scipy import stats

import labrador
from labrador.analysis.angles import PERIODS
from labrador.analysis.derived import with_derived
from labrador.analysis.sky_map import make_sky_map
from labrador.cli.tables import print_result
from labrador.report import corner_plot, figures
from labrador.report.comparison import caveats, differences
from labrador.report.files import BILBY, FILES, PLOT, REPORT, SKY_MAP, write_result
from labrador.report.parameters import parameter_rows
from tests.strain.test_readers import seeded

POSITION = {"ra": 3.44616, "dec": -0.408084}


def changed(result, summary=(), **samples):
    return replace(result, samples=result.samples | samples, summary=result.summary | dict(summary))


def across_zero(result, rng, shift=0.0):
    count = len(result.samples["weight"])
    return changed(result, ra=rng.normal(shift, 0.05, count) % (2 * np.pi))


@pytest.fixture(scope="module")
def fixed(plain_result):
    count = len(plain_result.samples["weight"])
    prior = plain_result.summary["prior"] | {"sky": [*POSITION.values()]}
    columns = {name: np.full(count, value) for name, value in POSITION.items()}
    return with_derived(changed(plain_result, {"prior": prior}, **columns))


@pytest.mark.parametrize("name", PERIODS)
@pytest.mark.parametrize(("centre", "width"), [(0.01, 0.05), (-0.07, 0.05), (0.1, 0.3), (1.5, 0.3)])
def test_the_interval_of_an_angle_is_that_of_its_normal(rng, name, centre, width):
    samples = {name: rng.normal(centre, width, 40_000) % PERIODS[name], "weight": np.ones(40_000)}
    expected = stats.norm.ppf((0.05, 0.5, 0.95), centre % PERIODS[name], width)
    found = labrador.Result(samples, {}).quantiles(name)
    np.testing.assert_allclose(found, expected, atol=0.04 * width)


def test_a_flat_angle_is_not_turned(rng):
    samples = {"psi": rng.uniform(0, np.pi, 1000), "weight": np.ones(1000)}
    found = labrador.Result(samples, {}).quantiles("psi")
    np.testing.assert_allclose(found / np.pi, (0.05, 0.5, 0.95), atol=0.05)


def test_tables_plots_and_comparisons_wrap(plain_result, rng):
    result, truth = across_zero(plain_result, rng, 0.02), {"ra": 2 * np.pi - 0.03}
    (row,) = (row for row in parameter_rows(result, truth) if row.name == "ra")
    assert [*map(float, row.values)] == pytest.approx([-0.062, 0.02, 0.102, -0.03], abs=0.015)

    other = across_zero(plain_result, rng, -0.03)
    figure = corner_plot.overlay({"A": result, "B": other}, ["ra"], truth)
    *ticks, label = (text.get_text() for text in figure.axes[0].texts)
    assert label.endswith("[rad]")
    assert 0.15 < np.ptp([float(tick.replace("\N{MINUS SIGN}", "-")) for tick in ticks]) < 0.5
    gap = differences(result, other)["ra"].largest_cdf_gap
    assert gap == pytest.approx(2 * stats.norm.cdf(0.5) - 1, abs=0.06)


@pytest.mark.parametrize(("area", "order"), [(5000, 6), (235, 8), (20, 10), (0.3, 12)])
def test_a_maps_depth_follows_its_area(rng, area, order):
    width = np.radians(np.sqrt(area / (np.pi * stats.chi2.ppf(0.9, 2))))
    ra, dec = rng.normal(0, width, (2, 3000))
    sky_map = make_sky_map(ra + 2, dec, np.full(3000, 100.0), np.ones(3000))
    assert sky_map.orders.max() == order
    assert sky_map.credible_area(0.9) == pytest.approx(area, rel=0.12)


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_handful_of_samples_still_give_a_map(rng, count):
    sky_map = make_sky_map(*rng.random((4, count)))
    assert sky_map.probdensity @ sky_map.areas == pytest.approx(1)


@settings(seeded, max_examples=12)
@given(
    dec=st.sampled_from([-np.pi / 2, 0.0, np.pi / 2]),
    width=st.sampled_from([0, 1e-8, 1e-3, 3]),
    spread=st.sampled_from([0, 1, 300]),
)
def test_degenerate_samples_still_give_a_map(dec, width, spread):
    """It is made before the samples are saved."""
    ra, below, log_weight = np.random.default_rng(0).random((3, 60))
    weight = np.exp(-spread * log_weight)
    sky_map = make_sky_map(
        width * ra, dec - np.sign(dec) * width * below, np.ones(60), weight / weight.sum()
    )
    assert sky_map.probdensity @ sky_map.areas == pytest.approx(1)
    assert 0 < sky_map.credible_area(0.9) < 41_253


def test_ligo_skymaps_commands_take_the_map(plain_result, tmp_path):
    write_result(plain_result, tmp_path, plots=False)
    path, flat, table = (str(tmp_path / name) for name in (SKY_MAP, "flat.fits", "stats.tsv"))
    ligo_skymap_flatten.main([path, flat])
    probability = io.read_sky_map(flat)[0]
    assert len(probability) <= 12 * 4**10
    assert probability.sum() == pytest.approx(1)
    ligo_skymap_stats.main([path, "--contour", "90", "--output", table])
    _, headings, values = (tmp_path / "stats.tsv").read_text().splitlines()
    row = dict(zip(headings.split("\t"), values.split("\t"), strict=True))
    assert float(row["area(90)"]) == pytest.approx(plain_result.summary["sky_area_90"], rel=0.01)


def test_a_fixed_position_is_one_pixel_with_its_distance(fixed, tmp_path):
    write_result(fixed, tmp_path, plots=False)
    table = io.read_sky_map(tmp_path / SKY_MAP, moc=True)
    areas = moc.uniq2pixarea(table["UNIQ"])
    assert (areas.sum(), areas @ table["PROBDENSITY"]) == pytest.approx((4 * np.pi, 1))
    (pixel,) = table[table["PROBDENSITY"] > 0]
    assert moc.uniq2order(pixel["UNIQ"]) == 9
    moments = distance.parameters_to_moments(pixel["DISTMU"], pixel["DISTSIGMA"])[:2]
    assert moments == pytest.approx((table.meta["distmean"], table.meta["diststd"]), rel=0.01)
    found = crossmatch(table, SkyCoord(*[value * units.rad for value in POSITION.values()]))
    assert found.probdensity == pixel["PROBDENSITY"]


def test_a_fixed_position_is_shown_as_fixed(fixed, plain_result, tmp_path, capsys):
    write_result(fixed, tmp_path, plots=True)
    assert fixed.warnings == plain_result.warnings
    page = (tmp_path / REPORT).read_text(encoding="utf-8")
    assert re.search("Right ascension, fixed.*\\s*<td>3.44616<", page)
    assert "Sky area" not in page
    print_result(fixed, None)
    assert "Sky position fixed at RA 3.44616, Dec -0.40808" in capsys.readouterr().out

    read = bilby.read_in_result(tmp_path / BILBY)
    assert {name: read.priors[name].peak for name in read.fixed_parameter_keys} == POSITION
    assert not POSITION.keys() & set(read.search_parameter_keys)

    assert differences(fixed, plain_result).keys() & {"ra", "dec", "psi"} == {"psi"}
    assert "ra and dec are fixed, and were not compared" in caveats(plain_result, fixed)
    assert caveats(fixed, fixed) == []


def test_a_prior_that_predates_a_setting_equals_one_without_it(plain_result):
    prior = plain_result.summary["prior"]
    older = {key: value for key, value in prior.items() if key != "sky"}
    results = (changed(plain_result, {"prior": item}) for item in (older, older | {"sky": None}))
    assert caveats(*results) == []


def test_whatever_fails_to_be_drawn_the_samples_are_kept(plain_result, tmp_path, monkeypatch):
    def fail(*_):
        raise RuntimeError("no\nfont")

    monkeypatch.setattr(corner_plot, "save_corner_plot", fail)
    for name in ("sky", "strain", "spectrogram"):
        monkeypatch.setattr(figures, f"{name}_figure", fail)
    monkeypatch.setattr("labrador.report.files.write_bilby_result", fail)
    result = changed(plain_result, {"pareto_k": np.nan})
    write_result(result, tmp_path, plots=True)

    assert {path.name for path in tmp_path.iterdir()} == set(FILES) - {PLOT, BILBY}
    loaded = labrador.load_result(tmp_path)
    np.testing.assert_array_equal(loaded.samples["ra"], result.samples["ra"])
    assert loaded.trusted
    assert loaded.warnings == result.warnings
    assert len(loaded.warnings) == len(plain_result.warnings) + 5
    message = "corner.png could not be made (RuntimeError: no font)"
    findings = loaded.summary["findings"][-5:]
    assert findings[0] == {"code": "output-missing", "message": message, "disqualifies": False}
    assert [finding["message"] for finding in findings] == loaded.warnings[-5:]
    page = (tmp_path / REPORT).read_text(encoding="utf-8")
    assert ("Corner.png could not be made" in page, page.count("<img")) == (True, 1)


def test_bilby_and_pesummary_can_store_any_summary(plain_result, tmp_path):
    awkward = {
        "inputs": {"strain": {"H1": [{"path": "données/é.h5", "sha256": "0"}]}, "channel": {}},
        "inpainted": [["L1", 1.5, 2.5]],
        "warnings": ["1 \N{GREEK SMALL LETTER SIGMA}"],
        "seed": 2**70,
        "model": None,
    }
    result = changed(plain_result, awkward)
    write_result(result, tmp_path, plots=False)
    read = bilby.read_in_result(tmp_path / BILBY)
    with h5py.File(tmp_path / "pesummary.h5", "w") as file:
        recursively_save_dictionary_to_hdf5_file(file, {"a": read.meta_data}, extra_keys=["a"])

    read.save_to_file(str(tmp_path / "again.hdf5"), extension="hdf5")
    again = bilby.read_in_result(tmp_path / "again.hdf5")
    assert again.posterior[read.posterior.columns].equals(read.posterior)
    assert (again.priors, again.log_evidence) == (read.priors, read.log_evidence)
    assert json.loads(again.meta_data["labrador_json"]) == result.summary
    for key in ("n_eff", "trusted", "snr", "detectors", "settings"):
        assert read.meta_data["labrador"][key] == result.summary[key]
