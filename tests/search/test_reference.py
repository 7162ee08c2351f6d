from dataclasses import replace

import numpy as np
import pytest

from labrador.kernels import kernel
from labrador.neural.features.compression import Compression
from labrador.neural.features.extraction import extract_features
from labrador.neural.training.proposal import DIMENSIONS
from labrador.neural.training.simulator import simulate
from labrador.search.basis import CUTOFF_STEEPNESS
from labrador.search.bins import Binned
from tests import paper_route


def test_derivatives_match_finite_differences(representations, rng):
    representation = representations["high-mass"]
    bins = representation.bins
    binned = simulate(representation, rng.random((1, DIMENSIONS)), rng).binned
    functions = representation.basis.directions @ bins.powers * [[1], [1], [1], [3e-3]]

    def evaluate(point):
        data, steep = binned.data[0], bins.centres**CUTOFF_STEEPNESS
        arguments = data, binned.weights[0], functions, steep, point, [[-0.1, 0.1]], (5.0, 0.6)
        (value,), gradient, hessian = kernel("polish_objective")(*arguments)
        return value, gradient, hessian

    point = np.array([0.1, -0.2, 0.15, -0.1, 0.05, 5.3])  # Its delay is against the wall.
    _, gradient, hessian = evaluate(point)
    for index, step in enumerate(1e-5 * np.eye(6)):
        above, below = evaluate(point + step), evaluate(point - step)
        assert (above[0] - below[0]) / 2e-5 == pytest.approx(gradient[index], rel=1e-4, abs=1e-3)
        np.testing.assert_allclose((above[1] - below[1]) / 2e-5, hessian[index], 1e-4, 1e-3)


def test_a_displaced_guess_ends_at_the_same_waveform(representation, rng):
    fitter = representation.fitter
    binned = simulate(representation, rng.random((600, DIMENSIONS)), rng).binned
    # A mismatch of a third and more: far worse than a trigger's.
    anchor = fitter.lattice.anchor(
        binned.coefficients + rng.normal(0, 0.5, binned.coefficients.shape),
        binned.times[:, 0] + rng.normal(0, 2e-3, len(binned)),
    )
    near, far = fitter.fit(binned), fitter.fit(fitter.reframe(binned, *anchor))
    same = np.abs(near.coefficients - far.coefficients).max(axis=1) < 0.01
    same &= np.abs(near.times - far.times).max(axis=1) < 1e-4
    snr = near.network_snr
    for rows, rate in ((snr > 15, 0.99), (snr > 8, 0.97)):
        assert same[rows].mean() > rate - 3 * np.sqrt(rate * (1 - rate) / rows.sum())


def test_the_fainter_detector_is_scanned_over_every_delay(representations):
    representation = representations["low-mass"]
    fitter = representation.fitter
    delays = np.linspace(-0.01, 0.01, 9)
    weights = np.tile(representation.typical_weights, (9, 1, 1))
    coefficients, times = np.zeros((9, 3)), np.column_stack([np.zeros(9), delays])
    truth = Binned(weights * [[20 + 0j], [5j]], weights, np.ones(9), coefficients, times)
    found = fitter.fit(fitter.reframe(truth, coefficients, np.zeros((9, 2))))
    np.testing.assert_allclose(np.diff(found.times)[:, 0], delays, atol=2e-5)
    np.testing.assert_allclose(found.amplitudes[:, 1] / found.amplitudes[:, 0], 0.25, rtol=0.02)


@pytest.mark.parametrize("name", ["paper-low-mass", "paper-high-mass"])
@pytest.mark.slow
def test_the_fit_is_as_good_as_differential_evolution(representations, name, rng):
    representation = representations[name]
    columns = 4 * len(representation.nodes)
    uncompressed = Compression(np.zeros(columns), np.ones(columns), np.eye(columns), None, None)
    own = representation.typical_weights @ representation.splines
    agreements = 0
    for _ in range(3):
        event, guess, expected = paper_route.simulate(representation, rng)
        features = extract_features(event, guess, representation, uncompressed)
        reference = features.reference
        assert reference.network_snr[0] ** 2 / 2 > expected.snr**2 / 2 - 0.15  # Binning error.
        if np.abs(reference.coefficients[0] - expected.coefficients).max() < 0.02:
            agreements += 1
            np.testing.assert_allclose(reference.times[0], expected.times, atol=3e-5)
            real, imag = features.values[0, -columns:].reshape(2, 2, -1)[::-1].swapaxes(0, 1)
            residual = expected.heterodyned - own
            # Bins resolve each spline to a few percent of the noise.
            assert np.linalg.norm(real + 1j * imag - residual) < 0.15 * np.linalg.norm(residual)
    assert agreements >= 2


def test_amplitudes_and_phases_are_the_best(representations, rng):
    representation = representations["high-mass"]
    binned = simulate(representation, rng.random((20, DIMENSIONS)), rng).binned
    reference = representation.fitter.fit(binned)

    def log_likelihood(fit):
        model = fit.amplitudes[..., None] * fit.profile[:, None]
        data = representation.fitter.reframe(binned, fit.coefficients, fit.times).data
        overlap = (data * np.exp(-1j * fit.phases)[..., None]).real
        return np.sum(model * overlap - binned.weights * model**2 / 2, axis=(1, 2))

    best = log_likelihood(reference)
    np.testing.assert_allclose(best, reference.network_snr**2 / 2)
    for change in (-0.01, 0.01):
        for name in ("amplitudes", "phases"):
            other = replace(reference, **{name: getattr(reference, name) + change})
            assert (log_likelihood(other) < best).all()
