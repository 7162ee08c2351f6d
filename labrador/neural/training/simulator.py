"""Simulated events, drawn directly in dechirped bins: the full frequency grid is never built."""

from dataclasses import dataclass

import numpy as np

from labrador.arrays import Array
from labrador.model import post_newtonian
from labrador.model.phasors import unwind
from labrador.model.source import Source
from labrador.model.waveform import PAPER_WAVEFORM, extrinsic_factors
from labrador.neural.features.representation import Representation
from labrador.neural.training.proposal import Proposal
from labrador.search.basis import unwrapped_phase
from labrador.search.bins import Binned

# A trigger misses the truth by about this much in each orthonormal coefficient. So does a
# simulation's guess, lest the truth break ties between nearly equal maxima.
GUESS_ERROR = 0.25


@dataclass(frozen=True)
class Simulated:
    source: Source
    log_prior_ratio: Array  # ln(prior / proposal)
    shapes: Array  # (n, 5): of the noise curves, in the `NoiseFamily`.
    binned: Binned
    signals: Array  # `binned.data` without its noise.


def nearest_template(
    representation: Representation, source: Source, strain: Array, weights: Array
) -> tuple[Array, Array]:
    """The coefficients and time that best follow each `strain`, for a merger at time zero.

    `strain` is (n, bins), and `weights` is (n, 2, bins), as in `bin_signals`.
    """
    bins = representation.bins
    power = (strain.real**2 + strain.imag**2) * bins.centres ** (7 / 3)
    phase = unwrapped_phase(strain, post_newtonian.expansion(*source.masses_and_spins), bins)
    return representation.basis.project(bins, phase, weights.sum(axis=1) * power)


def bin_signals(
    representation: Representation, source: Source, strain: Array, weights: Array, miss: Array
) -> Binned:
    """Noiseless events, each in the lattice frame nearest to its own coefficients plus `miss`.

    `strain` is `Waveform.face_on` at the bin centres, (n, bins). `weights` comes from the noise
    family, (n, 2, bins), and `miss` is (n, coefficients). In the sums k counts detectors, j bins.
    """
    bins, basis, network = representation.bins, representation.basis, representation.network
    envelope = strain * bins.centres ** (7 / 6)
    factors = extrinsic_factors(network, source)
    arrival_times = network.arrival_times(source)

    power = envelope.real**2 + envelope.imag**2
    coefficients, time = nearest_template(representation, source, strain, weights)
    louder = np.argmax(np.abs(factors) ** 2 * np.einsum("nkj,nj->nk", weights, power), axis=1)
    time += arrival_times[np.arange(len(source)), louder]
    coefficients, times = representation.fitter.lattice.anchor(coefficients + miss, time)

    unit = 1 / np.sqrt(weights.sum(axis=(1, 2)))
    weights = weights * unit[:, None, None] ** 2
    frame = basis.expansions(coefficients, times - arrival_times) @ bins.powers
    signals = unwind(envelope[:, None] * (factors / unit[:, None])[..., None], frame)
    signals *= weights
    return Binned(signals, weights, unit, coefficients, times)


def simulate(representation: Representation, cube: Array, rng: np.random.Generator) -> Simulated:
    """One event for each point of the unit cube, before the reference fit and the SNR cut.

    `cube` is (n, 11). In a bin, each part of the noise has the variance of that bin's weight.
    """
    proposal, bins = Proposal(representation.config), representation.bins
    source = proposal.at_unit_distance(cube)
    shapes = representation.noise.draw(len(cube), rng)
    weights = representation.noise.weights(shapes)

    strain = PAPER_WAVEFORM.face_on(bins.centres, source)
    power = (strain.real**2 + strain.imag**2) * bins.centres ** (7 / 3)
    response = np.abs(representation.network.response(source)) ** 2
    network_snr = np.sqrt(np.sum(response * np.einsum("nkj,nj->nk", weights, power), axis=1))
    source = proposal.place(cube, source, network_snr)

    size = (len(cube), representation.config.features.intrinsic_coefficients)
    clean = bin_signals(representation, source, strain, weights, rng.normal(0, GUESS_ERROR, size))
    data = rng.standard_normal((len(cube), 2, 2 * bins.count)).view(np.complex128)
    data *= np.sqrt(clean.weights)
    data += clean.data
    return Simulated(
        source,
        proposal.prior.log_density(source) - proposal.log_density(source, network_snr),
        shapes,
        Binned(data, clean.weights, clean.unit, clean.coefficients, clean.times),
        clean.data,
    )
