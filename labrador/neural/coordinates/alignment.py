"""How a binary's true waveform lines up with an event's reference waveform.

The paper measures time, phase and amplitude at the merger, at 100 Hz and at leading order. What
the data fix instead is where the whole waveform matches best, and the difference depends on the
masses and spins by many times the posterior's width. One LAL call on a few frequencies gives it.
No strain enters: only the reference's parameters and the noise curves.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labrador.arrays import Array, Batch
from labrador.kernels import kernel
from labrador.model import post_newtonian
from labrador.model.phasors import unwind
from labrador.model.source import Binary
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.neural.coordinates.intrinsic import Intrinsic
from labrador.neural.features.noise_family import NoiseFamily
from labrador.neural.features.representation import Representation
from labrador.search.basis import amplitude_profile
from labrador.search.bins import Bins

_NODES = 24  # Frequencies. The ratio of waveform to reference is smooth, and each costs LAL time.
_PAIR_GAP = 0.05  # Hz. Two frequencies this close tell delays of up to 10 s without ambiguity.
_MASS_LIMITS = (0.3, 300.0)  # Of the chirp mass. LAL is not asked about a draw far outside.

_fit_lines = kernel("fit_lines")


@dataclass(frozen=True)
class Match(Batch):
    """Around `frequency`, the waveform is the reference turned by `phase` and `delay` later."""

    delay: Array  # (n,), in seconds.
    phase: Array  # (n,), in radians.
    frequency: Array  # (n,), in Hz: the mean, weighted by what each frequency adds to the match.
    amplitudes: Array  # (n, 2): of a reference with the SNR of the waveform, face on at 1 Mpc.


@dataclass(frozen=True)
class Aligner:
    representation: Representation

    @cached_property
    def _noise(self) -> NoiseFamily:
        fine = self.representation.noise
        bins = Bins(fine.bins.low, fine.bins.high, _NODES)
        return NoiseFamily(fine.settings, bins, bins.sum(fine.base_weights, fine.bins.centres))

    @cached_property
    def _frequencies(self) -> tuple[Array, int]:
        """The nodes, with one more just above that in the middle of the power; and its index."""
        nodes = self._noise.bins.centres
        power = np.cumsum(self.representation.fitter.weights)
        middle = self.representation.bins.centres[np.searchsorted(power, 0.5)]
        index = int(np.abs(nodes - middle).argmin())
        return np.insert(nodes, index + 1, nodes[index] + _PAIR_GAP), index + 1

    def match(self, intrinsic: Intrinsic, features: Array) -> Match:
        """`features` has a row for each binary, or one for all. Primary detectors come first."""
        frequencies, extra = self._frequencies
        chirp_terms, log_cutoff, shapes, order = self.representation.reference_shape(features)
        noise = np.take_along_axis(self._noise.weights(shapes), order[..., None], axis=1)
        profile = amplitude_profile(self._noise.bins.centres, log_cutoff)

        binaries = np.column_stack(intrinsic)
        is_binary = np.isfinite(binaries).all(axis=1) & (np.abs(binaries[:, 2:]) <= 1).all(axis=1)
        is_binary &= (binaries[:, 0] > _MASS_LIMITS[0]) & (binaries[:, 0] < _MASS_LIMITS[1])
        strain = np.full((len(binaries), len(frequencies)), np.nan, np.complex128)
        strain[is_binary] = PAPER_WAVEFORM.face_on(frequencies, Binary(*binaries[is_binary].T))
        reference = chirp_terms @ (post_newtonian.powers(frequencies)[2:] - 1)
        ratios = unwind(strain * frequencies ** (7 / 6), reference)
        slopes = np.angle(ratios[:, extra] * ratios[:, extra - 1].conj()) / _PAIR_GAP

        ratios = np.delete(ratios, extra, axis=1)
        envelope = np.abs(ratios)
        weights = noise.sum(axis=1) * profile * envelope
        slope, phase, frequency = _fit_lines(
            ratios / np.maximum(envelope, 1e-300),
            weights / weights.sum(axis=1, keepdims=True),
            self._noise.bins.centres,
            slopes,
        ).T
        powers = (noise @ (envelope**2)[..., None]) / (noise @ (profile**2)[..., None])
        return Match(-slope / (2 * np.pi), phase, frequency, np.sqrt(powers[..., 0]))
