from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import kstest, qmc

from labrador.model.prior import Prior
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.neural.training.chunks import Chunk, chunks_of, halton_points, simulate_chunk
from labrador.neural.training.proposal import DIMENSIONS, Proposal
from labrador.neural.training.simulator import simulate
from labrador.neural.training.streams import Stream, generator
from tests import support


def chunk_of(model, *chunk):
    representation, compression = model.representation, model.compression
    return simulate_chunk(representation, compression, Chunk(*chunk), support.no_progress)


def test_chunks_are_stretches_of_one_halton_sequence(models):
    config = models["low-mass"].config
    whole = qmc.Halton(DIMENSIONS, rng=generator(config, Stream.HALTON)).random(500)
    np.testing.assert_array_equal(halton_points(config, 300, 500), whole[300:])
    other = halton_points(config.model_copy(update={"seed": 99}), 300, 500)
    assert not np.allclose(other, whole[300:], atol=0.01)


def test_chunks_cover_the_set_once(models):
    config = models["low-mass"].config
    sizes = config.simulations.model_copy(update={"training": 2500, "chunk_size": 1000})
    chunks = chunks_of(config.model_copy(update={"simulations": sizes}), validation=False)
    assert [(c.start, c.stop) for c in chunks] == [(0, 1000), (1000, 2000), (2000, 2500)]


def test_a_chunk_depends_only_on_its_index(models):
    model = models["high-mass"]
    first = chunk_of(model, False, 3, 600, 800)
    validation = chunk_of(model, True, 3, 600, 800)
    again = chunk_of(model, False, 3, 600, 800)
    for name, column in first.columns().items():
        np.testing.assert_array_equal(column, again.columns()[name])
    assert not np.isin(validation.source.chirp_mass, first.source.chirp_mass).any()


def test_the_snr_cut_is_on_the_reference(model):
    rows = chunk_of(model, False, 0, 0, 500)
    snr = np.hypot(rows.pose.primary_snr, rows.pose.secondary_snr)
    assert 250 < len(rows) < 450
    assert 8 < snr.min() < 8.2
    assert 35 < snr.max() < 50
    assert 0.4 < rows.pose.primary.mean() < 0.75  # Events louder at either site are covered.


def test_the_papers_proposal_is_table_one(representations, rng):
    representation = representations["paper-low-mass"]
    source = simulate(representation, rng.random((2000, DIMENSIONS)), rng).source
    response = np.abs(support.NETWORK.response(source)[:, 1])
    chirp_distance = source.distance / source.chirp_mass ** (5 / 6) / response
    for values, low, high in (
        (chirp_distance, 3e3 / 50, 3e3 / 8),
        (np.log(source.chirp_mass), 0, np.log(15)),
        (np.log(source.mass_ratio), np.log(0.1), 0),
        (source.chi_eff, -1, 1),
        (source.cos_inclination, -1, 1),
        (source.sin_latitude, -1, 1),
        (source.longitude, 0, 2 * np.pi),
        (source.phase, 0, 2 * np.pi),
        (source.polarization, 0, np.pi),
    ):
        assert kstest(values, "uniform", (low, high - low)).pvalue > 1e-3


@pytest.mark.parametrize("name", ["paper-high-mass", "high-mass"])
def test_the_proposal_density_is_that_of_its_map(representations, name, rng):
    proposal = Proposal(representations[name].config)

    def placed(cube):
        source = proposal.at_unit_distance(cube)
        return proposal.place(cube, source, network_snr=1e3 * source.chirp_mass)

    cube = rng.uniform(0.05, 0.95, (100, DIMENSIONS))
    expected = -support.log_jacobian_by_differences(lambda c: placed(c).to_matrix(), cube, 1e-3)
    source = placed(cube)
    found = proposal.log_density(source, 1e3 * source.chirp_mass)
    assert np.quantile(np.abs(found - expected), 0.95) < 3e-3  # Spin limits have kinks.
    assert proposal.contains(source, 1e3 * source.chirp_mass).all()
    for change in ({"distance": 20 * source.distance}, {"time": source.time + 0.1}):
        assert not proposal.contains(replace(source, **change), 1e3 * source.chirp_mass).any()
    assert proposal.prior == Prior((12, 50), 0.1)


def test_binned_signals_have_the_snr_of_the_full_grid(representations, rng):
    representation = representations["paper-low-mass"]  # Its noise does not vary.
    simulated = simulate(representation, rng.random((10, DIMENSIONS)), rng)
    event = support.noise_event(None)
    signals = PAPER_WAVEFORM.detector_strain(event.frequencies, event.network, simulated.source)
    expected = np.sum(event.measure * np.abs(signals) ** 2, axis=-1)
    binned = replace(simulated.binned, data=simulated.signals)
    np.testing.assert_allclose(
        np.sum(np.abs(binned.data) ** 2 / binned.weights, -1), expected, 1e-3
    )
