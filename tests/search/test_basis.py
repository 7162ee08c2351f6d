from dataclasses import replace

import numpy as np
import pytest

from labrador.model import post_newtonian
from labrador.neural.features.compression import Compression, lost_power
from labrador.neural.training.chunks import fit_compression
from labrador.neural.training.proposal import DIMENSIONS
from labrador.neural.training.simulator import simulate
from labrador.search.basis import PhaseBasis
from labrador.search.bins import Bins
from tests import support


def test_basis_is_orthonormal_and_orthogonal_to_time_and_phase(representation):
    weights, powers = representation.typical_weights, representation.bins.powers
    functions = representation.basis.vectors @ powers
    gram = np.einsum("kj,kaj,kbj->ab", weights, functions, functions)
    np.testing.assert_allclose(gram, np.eye(len(gram)), atol=1e-8)
    overlaps = np.einsum("kj,kaj,pj->kap", weights, functions, powers[:2])
    np.testing.assert_allclose(overlaps, 0, atol=1e-8)


def test_coefficients_are_principal_components(representations, rng):
    representation = representations["paper-low-mass"]
    bins, weights = representation.bins, representation.typical_weights
    source = support.random_sources(representation.config, 500, rng)
    examples = post_newtonian.expansion(*source.masses_and_spins)
    basis = PhaseBasis.fit(bins, weights, examples, 3)
    phases = (examples - basis.mean) @ bins.powers
    coefficients = np.einsum("kj,kaj,nj->na", weights, basis.vectors @ bins.powers, phases)
    np.testing.assert_allclose(np.corrcoef(coefficients.T), np.eye(3), atol=1e-6)
    assert (np.diff(coefficients.std(axis=0)) < 0).all()


def test_the_shipped_reference_holds_more_of_the_signal(representations, rng):
    def median_match(name):
        representation = representations[name]
        simulated = simulate(representation, rng.random((200, DIMENSIONS)), rng)
        clean = replace(simulated.binned, data=simulated.signals)
        optimal = np.sqrt(np.sum(np.abs(clean.data) ** 2 / clean.weights, axis=(1, 2)))
        return np.median(representation.fitter.fit(clean).network_snr / optimal)

    for name in ("low-mass", "high-mass"):
        assert 0.8 < median_match(f"paper-{name}") < 0.96 < median_match(name) <= 1


def test_bins_without_samples_are_empty():
    frequencies = np.arange(15.0, 1024.0)
    bins = Bins(15, 1024, 512)
    expected, _ = np.histogram(frequencies, bins.edges, weights=frequencies)
    assert (expected == 0).any()
    np.testing.assert_allclose(bins.sum(frequencies, frequencies), expected)


def test_compression_keeps_the_directions_that_carry_signal(rng):
    scales = np.geomspace(1, 100, 40)  # Columns of very different noise, which whitening evens.
    directions = np.linalg.qr(rng.normal(size=(40, 6)))[0].T
    strengths = np.array([30, 10, 5, 3, 0.3, 0.1])
    whitened = rng.normal(size=(20_000, 6)) * strengths @ directions
    signals = 7 + whitened * scales
    data = signals + rng.normal(size=signals.shape) * scales
    compression = Compression.fit(data, signals, 0.999, 40)

    filtered = strengths**6 / (strengths**2 + 1) ** 2
    expected_loss = filtered[::-1].cumsum()[::-1] / filtered.sum()
    assert expected_loss[3] > 1e-3 > expected_loss[4]
    assert compression.vectors.shape == (40, 4)
    lost = lost_power(compression.signal_spectrum, compression.noise_spectrum)
    np.testing.assert_allclose(lost[:4], expected_loss[:4], rtol=0.1)
    np.testing.assert_allclose(np.abs(directions[:4] @ compression.vectors), np.eye(4), atol=0.05)
    assert np.abs(compression(signals).mean(axis=0)).max() < 1e-8


@pytest.mark.parametrize("name", ["paper-low-mass", "paper-high-mass"])
def test_the_papers_settings_need_a_few_dozen_components(representations, name):
    representation = representations[name]
    config = representation.config
    small = config.model_copy(
        update={"simulations": config.simulations.model_copy(update={"pilot": 2000})}
    )
    compression = fit_compression(replace(representation, config=small), support.no_progress)
    assert 25 <= compression.vectors.shape[1] <= 75  # The paper finds about 50.
