"""With no option but the data, sources from all over the catalogues' range are recovered."""

import csv
from dataclasses import replace

import h5py
import numpy as np
import pytest

import labrador
from labrador.model.limits import WIDE_RANGES
from labrador.model.waveform import Waveform
from labrador.report.figures import sky_figure
from labrador.settings import Settings
from tests import hard_inputs, lal_signals, real_events, support
from tests.support import codes

QUICK = {"n_eff": 200, "seed": 0}


def recovered(kind, seed, **options):
    series, truth = kind(np.random.default_rng(seed))
    result = labrador.infer(**lal_signals.data(series), **QUICK | options)
    assert result.trusted, result.warnings
    assert not hard_inputs.is_wrong(hard_inputs.ranks(result.samples, truth))
    return result


@pytest.mark.parametrize("name", ["unequal", "precessing", "heavy", "distant"])
@pytest.mark.slow
def test_black_holes(name):
    summary = recovered(getattr(hard_inputs, name), 1).summary
    assert summary["waveform"]["approximant"] == "IMRPhenomXPHM"
    assert "too heavy for two neutron stars" in summary["waveform"]["chosen_because"]
    assert (summary["settings"]["waveform"], summary["settings"]["prior"]) == ("auto", "lvk")


@pytest.mark.parametrize(("given", "end"), [(None, 1000), ((1, 300), 300)])
def test_only_the_default_prior_is_widened_to_hold_a_heavy_source(given, end):
    series, _ = lal_signals.signals(lal_signals.source(chirp_mass=310.0), "IMRPhenomXAS", snr=25)
    data = lal_signals.data(lal_signals.with_noise(series, np.random.default_rng(0)))
    result = labrador.infer(**data, **QUICK, waveform="IMRPhenomXAS", chirp_mass_range=given)
    assert result.trusted
    assert codes(result) == ["cut-by-own-limit" if given else "widened-in-chirp-mass"]
    assert result.summary["prior"]["chirp_mass_range"] == [1, end]
    assert (result.quantiles("chirp_mass", (0.95,)) > 300) == (not given)
    assert result.summary["settings"]["chirp_mass_range"] == (given and [*given])


@pytest.mark.slow
def test_two_neutron_stars_get_tides():
    def shorter(rng):
        return hard_inputs.neutron_stars(rng, seconds=64)

    result = recovered(shorter, 1, max_spin=0.05, chirp_mass=1.2)
    assert result.summary["waveform"]["approximant"] == "IMRPhenomXP_NRTidalv3"
    assert "is that of two neutron stars" in result.summary["waveform"]["chosen_because"]
    assert result.quantiles("lambda_tilde", (0.95,)) < 2000


@pytest.mark.slow
def test_a_black_hole_has_no_deformability():
    result = recovered(hard_inputs.star_and_hole, 1, tides=True, waveform="IMRPhenomXAS")
    samples = result.samples
    assert (samples["mass_1"] > 3).any()
    for body in "12":
        np.testing.assert_array_equal(samples[f"lambda_{body}"] == 0, samples[f"mass_{body}"] > 3)
    without = replace(result, samples=samples | {"lambda_1": 0 * samples["lambda_1"]})
    assert sky_figure(without).axes[0].collections  # A map, though a parameter is fixed.


def test_the_deformability_of_a_black_hole_does_not_reach_the_waveform():
    waveform, frequencies = Waveform.named("IMRPhenomXAS", has_tides=True), np.arange(20.0, 900)
    source = support.one_source(chirp_mass=2.8, mass_ratio=0.2, lambda_1=3000, lambda_2=500)

    def strain(model, **changes):
        changed = replace(source, **{name: np.full(1, value) for name, value in changes.items()})
        return model.face_on(frequencies, changed)

    np.testing.assert_array_equal(strain(waveform), strain(waveform, lambda_1=0.0))
    assert not np.allclose(strain(waveform), strain(waveform, lambda_2=0.0), atol=0)
    assert not np.allclose(strain(waveform), strain(replace(waveform, neutron_star_max=9)), atol=0)


@pytest.mark.parametrize("method", ["reweighted", "amortized"])
def test_the_papers_methods_keep_its_model(method):
    settings = Settings.checked(method=method)
    named = Settings.checked(method=method, tides=False, **support.ALIGNED)
    assert settings.signal_model == named.signal_model == Waveform.named("IMRPhenomXAS")
    assert settings.inference_prior.described() == {
        "chirp_mass_range": [1, 120],
        "mass_ratio_min": 0.1,
        "distance_max": 15_000,
        "time_window": 0.25,
        "spins": "flat_chi_eff",
        "spin_max": 1,
        "volume": "luminosity",
        "deformability_max": None,
    }


def test_the_prior_holds_every_catalogued_event(real_data):
    """Out to the ends of their 90% intervals, with a fifth to spare."""
    with (real_data / "catalog/gwtc4p0_cumulative.csv").open() as file:
        rows = [
            row for row in csv.DictReader(file) if row["mass_2_source_lower"] and row["redshift"]
        ]
    with h5py.File(real_data / "catalog/GWTC5p0_PESummaryTable.hdf5") as file:
        table = file["summary_info"][:]
    rows += [{key.removesuffix("_median"): row[key] for key in table.dtype.names} for row in table]
    assert len(rows) > 500

    def end(row, name, side):
        return float(row[name]) + abs(float(row[f"{name}_{side}"])) * (1 if side == "upper" else -1)

    for row in rows:
        if row["chirp_mass_source"] != "":
            heaviest = end(row, "chirp_mass_source", "upper") * (1 + float(row["redshift"]))
            assert 1.2 * heaviest < WIDE_RANGES.chirp_mass[1]
        ratio = end(row, "mass_2_source", "lower") / end(row, "mass_1_source", "upper")
        assert ratio > 1.2 * WIDE_RANGES.mass_ratio_min
        assert 1.2 * end(row, "luminosity_distance", "upper") < WIDE_RANGES.distance_max


@pytest.fixture(scope="module")
def unequal():
    one = lal_signals.source(chirp_mass=12, mass_ratio=0.09)
    series = lal_signals.signals(one, "IMRPhenomXAS", seconds=48, snr=20)[0]
    return lal_signals.data(lal_signals.with_noise(series, np.random.default_rng(0)))


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({}, "cut-in-mass-ratio"),
        ({"q_min": 0.1}, "cut-by-own-limit"),
        ({"q_min": 0.1, "strict_limits": True}, "cut-in-mass-ratio"),
    ],
)
def test_only_a_limit_of_ones_own_may_cut_a_trusted_posterior(unequal, options, code):
    result = labrador.infer(**unequal, **QUICK, **support.ALIGNED, **options)
    assert (code in codes(result), result.trusted) == (True, code == "cut-by-own-limit")


@pytest.mark.parametrize("name", ["GW190521", "GW170814", "GW230529_181500"])
def test_a_real_event_holds_the_catalogues_medians(name, real_data):
    result = labrador.infer(**real_events.strain_of(name, real_data), **QUICK)
    assert result.trusted, result.warnings
    assert real_events.medians_outside(result, name, real_data) == []
