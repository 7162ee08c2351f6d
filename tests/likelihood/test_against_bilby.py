"""The written log likelihood is bilby's, and a run's own check sees where it is not."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from labrador.likelihood.calibration import EXACT
from labrador.likelihood.harmonic.learner import HarmonicLearner
from labrador.likelihood.hypothesis import Hypothesis
from labrador.likelihood.sky import SkyProposal, sky_frame
from labrador.model import polarizations
from labrador.model.approximants import APPROXIMANTS
from labrador.model.waveform import Waveform
from labrador.weighted import Weighted
from tests import precessing, support
from tests.likelihood.against_bilby import PRIOR, SNR, error_of, with_masses

XPHM = Waveform.named("IMRPhenomXPHM")


@pytest.mark.parametrize(
    ("chirp_mass", "mass_ratio", "low"),
    [(12, 0.02, 45), (25, 0.999, 45), (65, 0.6, 20), (60, 0.02, 15), (300, 0.7, 15)],
)
@pytest.mark.parametrize("approximant", APPROXIMANTS, ids=lambda item: item.name)
def test_it_is_bilbys_at_any_mass_and_from_any_frequency(
    approximant, chirp_mass, mass_ratio, low, rng
):
    """`benchmarks/test_waveforms.py` has the light binaries, which are slow."""
    waveform = Waveform(approximant, 20.0)
    source = with_masses(precessing.sources(waveform, 1, rng), chirp_mass, mass_ratio)
    assert abs(error_of(waveform, source, (low, 250), 8, rng)) < 0.1


def learner_of(rng):
    source = precessing.tilted_source(mass_ratio=0.3, cos_inclination=0.4, time=0.0)
    event, source = support.inject(support.noise_event(rng, 4), source, SNR, XPHM)
    sky = SkyProposal.isotropic(sky_frame(event.network, np.ones(2)))
    before = SimpleNamespace(frozen=SimpleNamespace(calibration=EXACT, sky=sky), first_sky=None)
    hypothesis = Hypothesis(event, XPHM, PRIOR, SNR)
    return source, HarmonicLearner(hypothesis, before, source.aligned, source.plain, source, 0.0)


@pytest.mark.parametrize("fault", ["none", "harmonics", "nodes"])
def test_the_final_check_sees_a_fault_in_a_twentieth_of_the_draws(fault, rng, monkeypatch):
    """The faulty draws lie where 16 that are spread evenly pass over them."""
    source, learner = learner_of(rng)
    is_faulty, right = np.arange(1280) % 640 < 32, polarizations.harmonics
    draws = source[np.zeros(len(is_faulty), int)]
    draws = replace(draws, chirp_mass=draws.chirp_mass + 1e-6 * is_faulty)

    def without_the_last(model, frequencies, viewed):
        parts = right(model, frequencies, viewed)
        parts[-1][viewed.binary.chirp_mass > source.chirp_mass] = 0
        return parts

    if fault == "harmonics":
        monkeypatch.setattr(polarizations, "harmonics", without_the_last)
    faulty, sound = learner.quadrature(draws[[0, -1]])
    claimed = np.where(is_faulty, faulty + 0.3 * (fault == "nodes"), sound)
    error, _ = learner.error(Weighted(draws, claimed, np.zeros(1280), 1280, 1280))
    assert error < 0.01 if fault == "none" else error > 0.1


@pytest.mark.parametrize("fault", ["light", "harmonics"])
def test_one_refinement_mends_draws_that_no_fine_grid_follows(fault, rng, monkeypatch):
    """They are far lighter than the reference, or their harmonics are not all of LAL's waveform."""
    source, learner = learner_of(rng)
    viewed, right = source.viewed[np.zeros(8, int)], polarizations.harmonics
    if fault == "light":
        binary = replace(viewed.binary, chirp_mass=np.geomspace(4, 10, 8))
        viewed = replace(viewed, binary=binary)
    else:

        def without_the_last(*arguments):
            *others, last = right(*arguments)
            return [*others, 0.5 * last]

        monkeypatch.setattr(polarizations, "harmonics", without_the_last)

    def checked():
        drawn = learner(viewed, rng)
        drawn = drawn[np.isfinite(drawn.log_integral)]
        return learner.error(
            Weighted(drawn.source, drawn.log_likelihood, np.zeros(len(drawn)), 8, 8)
        )

    error, is_coarse = checked()
    assert (error > 0.1, is_coarse) == (True, True)
    learner.tune(Weighted(source, np.zeros(1), np.zeros(1), 1, 1), source.viewed, finer=True)
    error, is_coarse = checked()
    assert (error < 0.02, is_coarse) == (True, False)
