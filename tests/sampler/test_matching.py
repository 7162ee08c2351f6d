"""Strongly precessing signals, of which an aligned waveform fits only one harmonic."""

from dataclasses import replace

import numpy as np
import pytest

from labrador.analysis.pipeline import analyse, solve
from labrador.coordinates.aligned import Space
from labrador.coordinates.chart import Chart
from labrador.likelihood.full_grid import full_grid_log_likelihood
from labrador.likelihood.overtones import Overtones, shares
from labrador.model.polarizations import precession_angles
from labrador.model.spins import angles_of
from labrador.model.waveform import Waveform
from labrador.sampler import matching
from labrador.sampler.problem import Problem
from labrador.search.ridge import Track
from labrador.strain.observation import Observation
from tests import precessing, support
from tests.precessing_population import injection

XP = Waveform.named("IMRPhenomXP")


def check_is_found(result, event, waveform, source):
    """The truth is as a draw of the posterior: within 4 standard deviations of its ln L."""
    assert result.trusted
    typical = result.quantiles("log_likelihood")[1]
    assert abs(typical - full_grid_log_likelihood(event, waveform, source)[0]) < 12


def test_the_five_harmonics_hold_all_of_a_precessing_signal():
    """With its own angles, and no noise. The aligned waveform alone holds much less."""
    source = precessing.tilted_source(
        chirp_mass=6, mass_ratio=0.15, sizes=(0.7, 0.3), cos_inclination=0.3
    )
    event, source = support.inject(support.noise_event(None), source, 100, XP)
    bins = Track.of_binary(event, XP.plain, source.aligned).bins
    own, frequencies = angles_of(source, 20), np.append(20, bins.centres)
    alpha, epsilon, cos_beta = precession_angles(
        source.aligned, (own.size_1, own.size_2), own.phi_12, frequencies
    )
    # LAL sets the time of a waveform by its ringdown, which precession moves.
    judges = [
        Overtones.of(event, XP.plain, replace(source.plain, time=source.time + shift), bins)
        for shift in np.linspace(-0.004, 0.004, 33)
    ]
    best = max(x.log_bayes_factor(2 * (alpha - epsilon), alpha, cos_beta)[0] for x in judges)
    assert 0.9 < best / (100**2 / 2) < 1
    assert max(judge.snr for judge in judges) < 60
    np.testing.assert_allclose(shares(cos_beta).sum(axis=-1), 1)


@pytest.mark.parametrize("seed", range(2))
def test_a_signal_whose_second_harmonic_is_the_loudest_is_found(seed):
    rng = np.random.default_rng(seed)
    source = precessing.tilted_source(
        chirp_mass=5.4, mass_ratio=0.11, chi_1=0.35, sizes=(0.65, 0.3), cos_inclination=-0.4
    )
    settings = support.settings(
        method="refined", waveform=XP.name, n_eff=100, chirp_mass_range=(4.5, 6.5), seed=seed
    )
    event, source = support.inject(support.noise_event(rng), source, 25, XP)
    check_is_found(analyse(Observation(event), [], settings), event, XP, source)


@pytest.mark.slow
def test_a_signal_of_which_an_aligned_fit_follows_no_one_harmonic_is_found(models, monkeypatch):
    """Its orbit leans 60 to 80 degrees. Without loose matches the best mode is 67 too low in ln L.

    So it is if those settle near q = 0.16, as the first population is here made to.
    """
    bred, spoilt = matching._Search.bred, []

    def first_settles_wrongly(search, anchors, plan, rng):
        found = bred(search, anchors, plan, rng)
        if not plan.offset or spoilt:
            return found
        binaries = search.follower.binaries(found.fits.fitted, found.fits.levels)
        spoilt.append(found[binaries.mass_ratio > 0.15])
        return spoilt[0]

    monkeypatch.setattr(matching._Search, "bred", first_settles_wrongly)
    _, source, problem = injection([*models.values()], 5, 6, n_eff=100)
    check_is_found(solve(problem), problem.event, problem.waveform, source)
    assert spoilt


def test_no_candidate_sits_where_the_prior_of_isotropic_spins_is_infinite(rng, monkeypatch):
    """It would be the parent of most of the rest."""
    settings = support.settings(method="refined", waveform=XP.name, prior="lvk")
    source = precessing.tilted_source(chirp_mass=10)
    event, source = support.inject(support.noise_event(None), source, 10, XP)
    problem = Problem(event, [], [], settings)
    chart = Chart(Space(problem.prior), (9, 11), ())
    spins, matched = [], matching._Search.matched

    def recorded(search, *arguments):
        found = matched(search, *arguments)
        spins.append(search.follower.binaries(found.fits.fitted, found.fits.levels).chi_2)
        return found

    monkeypatch.setattr(matching._Search, "matched", recorded)
    assert matching.matches_of(problem, chart, [matching.Fit(source.plain, 0)], rng)
    assert np.abs(np.concatenate(spins)).min() > 1e-10
