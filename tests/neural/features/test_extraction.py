from dataclasses import replace

import numpy as np
import pytest

from labrador.model.post_newtonian import RADIANS_PER_SECOND
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.neural.features.extraction import extract_features, psd_correction
from labrador.neural.training.proposal import DIMENSIONS
from labrador.neural.training.simulator import bin_signals, simulate
from tests import support


def features_of(model, event, trigger, **options):
    return extract_features(event, trigger, model.representation, model.compression, **options)


def in_spreads(model, difference):
    """A difference of features, in units of their spread over the training set."""
    return np.abs(difference / model.rescaler.preconditioner.feature_scale)


@pytest.mark.parametrize("seed", range(4))
def test_features_ignore_a_shift_in_time_phase_or_scale(model, seed):
    rng = np.random.default_rng(seed)
    source = support.random_sources(model.config, 1, rng)
    event, source = support.inject(support.noise_event(rng), source, snr=18)
    trigger = support.true_trigger(model.representation, source)
    before = features_of(model, event, trigger)

    delay, turn, gain = 0.1234, 2.2, 3.0
    factor = gain * np.exp(1j * (turn - 2 * np.pi * event.frequencies * delay))
    moved = replace(event, strain=event.strain * factor, inverse_psd=event.inverse_psd / gain**2)
    later = trigger.expansions + np.eye(5)[1] * RADIANS_PER_SECOND * delay
    after = features_of(model, moved, replace(trigger, expansions=later))

    assert in_spreads(model, after.values - before.values).max() < 1e-3
    assert after.pose.time - before.pose.time == pytest.approx(delay, abs=1e-6)
    expected_phase = before.pose.phase + turn + RADIANS_PER_SECOND * delay
    assert support.angle_between(after.pose.phase, expected_phase) < 1e-3
    assert after.pose.chirp_distance * gain == pytest.approx(before.pose.chirp_distance, rel=1e-4)


@pytest.mark.parametrize(("noisy", "typical", "rare"), [(False, 0.02, 0.05), (True, 0.2, 0.7)])
def test_the_simulated_and_the_real_route_agree(model, rng, noisy, typical, rare):
    """One signal and one noise: drawn in bins as in training, and given on the full grid."""
    representation = model.representation
    bins, weights = representation.bins, representation.noise.base_weights[None]
    largest = []
    for _ in range(12):
        noise = support.noise_event(rng if noisy else None)
        source = support.random_sources(model.config, 1, rng)
        event, source = support.inject(noise, source, snr=20)
        real = features_of(model, event, support.true_trigger(representation, source))

        strain = PAPER_WAVEFORM.face_on(bins.centres, source)
        binned = bin_signals(representation, source, strain, weights, miss=0)
        frame = representation.basis.expansions(binned.coefficients, binned.times)[0]
        binned = replace(binned, data=binned.data + bins.dechirp(noise, frame) * binned.unit)
        reference = representation.fitter.fit(binned)
        values, _ = representation.features(binned, reference, np.zeros((1, 5)), model.compression)
        largest.append(in_spreads(model, values - real.values).max())
    # The worst feature of each event. The routes bin the noise in slightly different frames, and
    # for a few events in a hundred that tips the fit to a rival maximum.
    assert np.median(largest) < typical
    assert np.sort(largest)[-2] < rare


def test_simulated_noise_is_that_of_binned_full_grid_noise(models, rng):
    representation = models["high-mass"].representation
    bins, weights = representation.bins, representation.noise.base_weights
    frame = np.tile(representation.basis.mean, (2, 1))
    real = np.array([bins.dechirp(support.noise_event(rng), frame) for _ in range(20)])
    simulated = simulate(representation, rng.random((20, DIMENSIONS)), rng)
    drawn = simulated.binned.data - simulated.signals
    for standard in (real / np.sqrt(weights), drawn / np.sqrt(simulated.binned.weights)):
        for part in (standard.real, standard.imag):
            assert part.var() == pytest.approx(1, abs=4 * np.sqrt(2 / part.size))


def test_the_noise_family_recovers_its_members(model, rng):
    family = model.representation.noise
    for shape in family.draw(5, rng):
        weights = 0.3 * family.weights(shape[None])[0]
        found, member = family.nearest(weights)
        np.testing.assert_allclose(found, shape, atol=0.02)
        np.testing.assert_allclose(member, weights, rtol=0.05)


def test_psd_correction_restores_coarse_weights_and_keeps_lines(representations):
    representation = representations["paper-high-mass"]
    frequencies, training = representation.bins.centres, representation.noise.base_weights
    weights = training * np.exp(0.5 * np.sin(3 * np.log(frequencies)))
    line = np.searchsorted(frequencies, 73.0)
    weights[:, line] *= 1e-4
    corrected = weights * psd_correction(representation, weights, training)
    splines = representation.splines
    assert np.median(np.abs(weights @ splines / (training @ splines) - 1)) > 0.3
    assert np.median(np.abs(corrected @ splines / (training @ splines) - 1)) < 0.002
    assert (corrected[:, line] < 1e-3 * training[:, line]).all()


def test_psd_correction_removes_the_bias_of_another_psd(models):
    model = models["high-mass"]
    event, source = support.inject(support.noise_event(None), support.one_source(), snr=30)
    trigger = support.true_trigger(model.representation, source)
    ripple = np.exp(0.6 * np.sin(9 * np.log(event.frequencies)))  # Unlike any member of the family.
    other = replace(event, inverse_psd=event.inverse_psd * ripple)
    count = model.compression.vectors.shape[1]

    def bias(correct):
        seen = features_of(model, other, trigger, correct_psd=correct).values
        return np.linalg.norm((seen - features_of(model, event, trigger).values)[0, -count:])

    assert bias(correct=True) < 0.4 * bias(correct=False)
