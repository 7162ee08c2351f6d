"""Injections drawn as in the paper: table I's sources, in the model's own noise curves.

They are made on the full frequency grid and then take the route of a real event, so they share no
shortcut with the training set. As in the paper, the reference fit starts near the truth.
"""

from dataclasses import dataclass, replace

import numpy as np

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.model.source import Source
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.neural.config import Config, ProposalSettings
from labrador.neural.features.extraction import extract_features
from labrador.neural.features.representation import Representation, training_frequencies
from labrador.neural.model.bundle import Model
from labrador.neural.posterior import AmortizedPosterior
from labrador.neural.training.proposal import DIMENSIONS, Proposal
from labrador.neural.training.simulator import GUESS_ERROR, nearest_template
from labrador.neural.training.streams import Stream
from labrador.search.bank import typical_cutoff
from labrador.search.triggers import Trigger
from labrador.strain.event import Event

_GPS = 1_400_000_000.0
_MAX_TRIES = 100


@dataclass(frozen=True)
class Injection:
    source: Source
    event: Event
    trigger: Trigger
    posterior: AmortizedPosterior


def paper_proposal(config: Config) -> Proposal:
    """Table I, over the masses of a model."""
    own = config.proposal
    settings = ProposalSettings(
        chirp_mass=own.chirp_mass,
        mass_ratio_min=own.mass_ratio_min,
        chirp_distance_scale=own.chirp_distance_scale,
    )
    primary = "L1" if "L1" in config.detectors else config.detectors[0]
    features = config.features.model_copy(update={"primary": primary})
    return Proposal(config.model_copy(update={"proposal": settings, "features": features}))


def noisy_event(representation: Representation, source: Source, rng: np.random.Generator) -> Event:
    """Periodic data, in which a signal longer than the segment wraps around (section II C)."""
    config = representation.config
    frequencies, asd = training_frequencies(config), representation.asd.astype(np.float64)
    white = rng.standard_normal((len(asd), 2 * len(frequencies))).view(np.complex128)
    signal = PAPER_WAVEFORM.detector_strain(frequencies, representation.network, source)[0]
    strain = signal + white * asd * np.sqrt(config.noise.duration / 4)
    return Event(config.detectors, _GPS, frequencies, strain, asd**-2, lead_time=np.inf)


def guess_near(representation: Representation, source: Source, miss: Array | float) -> Trigger:
    """A trigger that misses the source by `miss` in the orthonormal coefficients."""
    network, chirp_mass = representation.network, float(source.chirp_mass[0])
    strain = PAPER_WAVEFORM.face_on(representation.bins.centres, source)
    weights = representation.noise.base_weights[None]
    coefficients, time = nearest_template(representation, source, strain, weights)
    times = time + network.arrival_times(source)
    return Trigger(
        chirp_mass=chirp_mass,
        snr=np.nan,
        expansions=representation.basis.expansions(coefficients + miss, times)[0],
        log_cutoff=np.log(typical_cutoff(chirp_mass)),
        louder=int(np.argmax(np.abs(network.response(source)) ** 2 * weights.sum(axis=-1))),
        rank=np.nan,
        is_clear=True,
    )


def injection_generator(seed: int, index: int) -> np.random.Generator:
    """No seed makes this one of a training run's streams."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(Stream.INJECTIONS, index)))


def draw_injection(model: Model, rng: np.random.Generator) -> Injection:
    """One that passes the model's cut on the SNR of the reference."""
    representation, proposal = model.representation, paper_proposal(model.config)
    low, high = model.config.proposal.snr_cut
    for _ in range(_MAX_TRIES):
        cube = rng.random((1, DIMENSIONS))
        source = proposal.place(cube, proposal.at_unit_distance(cube))
        event = noisy_event(representation, source, rng)
        miss = rng.normal(0, GUESS_ERROR, model.config.features.intrinsic_coefficients)
        trigger = guess_near(representation, source, miss)
        features = extract_features(event, trigger, representation, model.compression)
        if low < (snr := float(features.reference.network_snr[0])) < high:
            posterior = AmortizedPosterior(model, features, proposal.prior)
            return Injection(source, event, replace(trigger, snr=snr, rank=snr**2 / 2), posterior)
    raise InputError(
        f"none of {_MAX_TRIES} sources from the paper's table I has an SNR of {low:g} to {high:g} "
        "in this model's noise: proposal.chirp_distance_scale does not suit its curves"
    )
