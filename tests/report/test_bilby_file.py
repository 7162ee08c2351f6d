"""What bilby and PESummary go on to do with a result, for each kind of result.

The samples are drawn at random, since none of this depends on their being a posterior.
"""

import io
from dataclasses import replace

import bilby
import numpy as np
import pytest
from pesummary.gw.file.read import read as read_with_pesummary

import labrador
from labrador.analysis.derived import with_derived
from labrador.analysis.result import standard_parameters
from labrador.cli.tables import print_result
from labrador.model.approximants import APPROXIMANTS
from labrador.model.calibration import N_NODES, Calibration
from labrador.model.prior import Prior
from labrador.model.waveform import Waveform
from labrador.report import corner_plot
from labrador.report.bilby_file import write_bilby_result
from labrador.report.comparison import caveats, differences
from labrador.report.files import BILBY, REPORT, write_result
from tests import bilby_oracle, precessing, support

PRIORS = {
    "paper": Prior((1.0, 120.0)),
    "lvk": Prior((1.0, 300.0), 0.02, 1e5, spins="isotropic", spin_max=0.99, volume="comoving"),
}
WAVEFORMS = [Waveform.named(item.name) for item in APPROXIMANTS]
WAVEFORMS += [Waveform.named(item.name, has_tides=True) for item in APPROXIMANTS if item.tidal_name]
TIDAL = Waveform.named("IMRPhenomXP", has_tides=True)


def drawn(template, waveform, prior="lvk", count=8, sky=None, calibrated=False, **spans):
    """A result from 25 Hz, and its event. A body above 3 solar masses has no deformability."""
    rng = np.random.default_rng(1)
    event = support.noise_event(rng, duration=2)
    band = (event.frequencies >= 25) & (event.frequencies <= 256)
    arrays = {name: getattr(event, name)[..., band] for name in ("strain", "inverse_psd")}
    event = replace(event, frequencies=event.frequencies[band], **arrays)
    if waveform.has_tides:
        spans = {"chirp_mass": (1.5, 2.5), "mass_ratio": (0.3, 1), "spin": 0.3} | spans
    source = precessing.sources(waveform, count, rng, **spans)
    source = replace(source, distance=rng.uniform(3000, 9000, count))
    if waveform.has_tides:
        stars = {f"lambda_{body}": getattr(source, f"mass_{body}") < 3 for body in "12"}
        source = replace(source, **{key: getattr(source, key) * stars[key] for key in stars})
    prior = replace(PRIORS[prior], sky=sky, deformability_max=5000.0 * waveform.has_tides or None)
    summary = template.summary | {
        "waveform": waveform.described(),
        "prior": prior.described(),
        "settings": template.summary["settings"] | {"waveform": "auto", "prior": None},
        "band": [25.0, 256.0],
        "bands": event.bands,
    }
    if calibrated:
        mean, deviation = rng.uniform(0.01, 0.05, (2, 2, 2, N_NODES))
        deviation[0, 1, 0] *= sky is None  # An envelope may pin a node.
        calibration = Calibration(np.geomspace([25, 25], 256, N_NODES).T, mean, deviation)
        errors = rng.normal(mean, deviation, (count, *mean.shape))
        event, source = replace(event, calibration=calibration), replace(source, calibration=errors)
        summary["calibration"] = {"detectors": calibration.described(event.detectors)}
    samples = standard_parameters(source, event.gps, waveform.reference_frequency, event.detectors)
    if sky:
        samples["ra"], samples["dec"] = np.outer(sky, np.ones(count))
    samples["weight"] = np.full(count, 1 / count)
    return with_derived(labrador.Result(samples, summary)), event


def through_bilby(result, folder):
    with (folder / BILBY).open("wb") as file:
        write_bilby_result(result, file)
    return bilby.gw.result.CBCResult.from_json(str(folder / BILBY))


def assert_reweights_whole(result, event, waveform, folder):
    """The likelihood of a whole row is that of its sampled parameters."""
    rows = range(len(result.samples["weight"]))
    likelihood = bilby_oracle.likelihood(event, waveform)
    values = [likelihood.log_likelihood_ratio(bilby_oracle.row_of(result.samples, i)) for i in rows]
    result.samples["log_likelihood"] = np.array(values)
    read = through_bilby(result, folder)
    searched = dict(read.posterior[read.search_parameter_keys])
    written = read.posterior["log_likelihood"].copy()
    # bilby interpolates the densities of a comoving distance and of an aligned spin.
    expected = read.priors.ln_prob(searched, axis=0)
    np.testing.assert_allclose(read.posterior["log_prior"], expected, atol=2e-3)

    again, _, theirs, *_ = bilby.core.result.reweight(
        read, old_likelihood=likelihood, new_likelihood=likelihood, verbose_output=True
    )
    assert len(again.posterior) == len(rows)
    np.testing.assert_allclose(theirs - likelihood.noise_log_likelihood(), written, atol=1e-4)


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("waveform", WAVEFORMS, ids=lambda waveform: waveform.name)
def test_the_same_likelihood_keeps_every_sample(plain_result, waveform, prior, tmp_path):
    assert_reweights_whole(*drawn(plain_result, waveform, prior), waveform, tmp_path)


def test_and_so_with_a_known_position_and_calibration(plain_result, tmp_path):
    result, event = drawn(plain_result, TIDAL, sky=(1.0, 0.5), calibrated=True)
    assert_reweights_whole(result, event, TIDAL, tmp_path)


def test_an_inference_stores_its_log_prior(plain_result, tmp_path):
    write_result(plain_result, tmp_path, plots=False)
    samples, read = labrador.load_result(tmp_path).samples, bilby.read_in_result(tmp_path / BILBY)
    expected = read.priors.ln_prob({key: samples[key] for key in read.priors}, axis=0)
    np.testing.assert_allclose(samples["log_prior"], expected, atol=1e-6)


def test_bilbys_conversion_leaves_the_deformabilities(plain_result, tmp_path):
    result, _ = drawn(plain_result, TIDAL, count=300, mass_ratio=(0.02, 1))
    ours = through_bilby(result, tmp_path).posterior
    assert 0 < np.mean(ours["lambda_1"] == 0) < 1
    theirs = bilby.gw.conversion.generate_all_bns_parameters(ours.copy())
    for name in ("lambda_1", "lambda_2"):
        np.testing.assert_allclose(theirs[name], ours[name], rtol=1e-6, atol=1e-3)
        assert theirs[name].min() >= 0  # As LAL demands.
    expected = bilby.gw.conversion.generate_tidal_parameters(result.samples)
    for name in ("lambda_tilde", "delta_lambda_tilde"):
        np.testing.assert_allclose(result.samples[name], expected[name], rtol=1e-6)


def test_the_calibration_can_be_plotted(plain_result, tmp_path, monkeypatch):
    result, event = drawn(plain_result, WAVEFORMS[0], "paper", count=40, calibrated=True)
    read, figures = through_bilby(result, tmp_path), []
    monkeypatch.setattr("bilby.gw.result.safe_save_figure", lambda fig, **_: figures.append(fig))
    monkeypatch.setattr("matplotlib.figure.Figure.tight_layout", lambda _: None)  # At 500 dpi.
    read.plot_calibration_posterior()
    assert figures[0].axes[0].dataLim.intervalx == pytest.approx([25, 256])

    theirs = read_with_pesummary(str(tmp_path / BILBY), disable_prior=True)
    log_frequencies, amplitudes, _ = theirs.calibration_spline_posterior
    np.testing.assert_allclose(np.exp(log_frequencies["L1"]), event.calibration.nodes[1])
    np.testing.assert_array_equal(amplitudes["L1"][3], read.posterior["recalib_L1_amplitude_3"])


@pytest.mark.parametrize(("name", "start"), [("IMRPhenomXP", 25), ("IMRPhenomXPHM-SpinTaylor", 20)])
def test_pesummary_reports_the_band(plain_result, tmp_path, name, start):
    read = through_bilby(drawn(plain_result, Waveform.named(name), "paper")[0], tmp_path)
    found = read_with_pesummary(str(tmp_path / BILBY), disable_prior=True).extra_kwargs["meta_data"]
    assert [found[f"f_{key}"] for key in ("low", "final", "ref", "start")] == [25, 256, 20, start]
    assert read.waveform_arguments["minimum_frequency"] == start
    assert ("PhenomXPrecVersion" in found["approximant_flags"]) == ("SpinTaylor" in name)


@pytest.mark.parametrize(
    ("chirp_mass", "fixed"),
    [((1.5, 2.5), []), ((2.7, 3.0), ["lambda_1"]), ((6, 7), ["lambda_1", "lambda_2"])],
)
def test_black_holes_among_the_stars(
    plain_result, tmp_path, monkeypatch, capsys, chirp_mass, fixed
):
    result, _ = drawn(plain_result, TIDAL, count=200, chirp_mass=chirp_mass)
    assert not result.samples["lambda_1"].all()
    assert np.isfinite(result.samples["log_prior"]).all()
    write_result(result, tmp_path, plots=False)
    assert result.warnings == plain_result.warnings
    assert bilby.read_in_result(tmp_path / BILBY).fixed_parameter_keys == fixed
    print_result(result, None)
    assert "Sky area" in capsys.readouterr().out

    found = differences(result, labrador.load_result(tmp_path))
    assert {"lambda_1", "lambda_2"} - found.keys() == {*fixed}
    assert max(row.jensen_shannon + row.largest_cdf_gap for row in found.values()) < 1e-9
    assert ("lambda_tilde" in corner_plot.plotted([result])) == (len(fixed) < 2)
    labels = {name: corner_plot.LABELS[name] for name in ("mass_ratio", "chi_p", "lambda_tilde")}
    monkeypatch.setattr(corner_plot, "LABELS", labels)  # The whole plot takes seconds.
    corner_plot.save_corner_plot(result, image := io.BytesIO())
    assert image.getvalue().startswith(b"\x89PNG")


def test_the_model_and_the_findings_are_shown(plain_result, tmp_path, monkeypatch, capsys):
    result, _ = drawn(plain_result, TIDAL, count=50)
    given = replace(result, summary=dict(result.summary))
    reason = "the heavier body is probably < 3 solar masses"
    findings = [
        {"code": "incoherent", "message": "the detectors disagree", "disqualifies": True},
        {"code": "heavy-tail", "message": "the weights have a tail", "disqualifies": False},
    ]
    result.summary.update(
        name="GW $x^$",
        waveform=TIDAL.described() | {"chosen_because": reason},
        findings=findings,
        warnings=[*(finding["message"] for finding in findings), "it has no code"],
    )
    write_result(result, tmp_path, plots=False)
    page = (tmp_path / REPORT).read_text(encoding="utf-8")
    assert f"IMRPhenomXP_NRTidalv3 was chosen automatically: {reason}.".replace("<", "&lt;") in page
    assert "lvk prior" in page
    first, second, third = page.split("<li>")[1:]
    assert all(text in first for text in ("The detectors disagree", "incoherent", "disqualifies"))
    assert ("heavy-tail" in second, "disqualifies" in second) == (True, False)
    assert "It has no code" in third
    print_result(result, None)
    printed = capsys.readouterr().out
    assert (
        f"IMRPhenomXP_NRTidalv3, lvk prior\nThe waveform was chosen automatically: {reason}"
        in printed
    )
    assert caveats(result, given) == []

    figures = []
    monkeypatch.setattr(corner_plot, "LABELS", {"ra": "RA", "dec": "Dec"})
    monkeypatch.setattr(corner_plot.Figure, "savefig", lambda self, *_, **__: figures.append(self))
    corner_plot.save_corner_plot(result, io.BytesIO())
    figures[0].draw_without_rendering()  # The name would be bad mathematics.
    name, _, model, *_ = figures[0].texts[0].get_text().splitlines()
    assert (name, model) == (r"GW \$x^\$", "IMRPhenomXP_NRTidalv3, lvk prior")
