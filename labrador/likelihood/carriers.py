"""Waveforms as ratios to a reference: the first step of relative binning.

By the stationary phase, harmonic m passes through a frequency f when the quadrupole passes through
2 f / m. So with Psi the phase of one aligned-spin reference, the *carrier*

    c_m(f) = f^(-7/6) exp(i (m / 2) Psi(2 f / m))

takes the fast oscillation out of that harmonic. It lacks the reference's amplitude, which would
vanish past the ringdown, where lighter sources still have power. What is left is the *ratio*
r_m = h_m / c_m, which is scaled to about the SNR that its source has at 1 Mpc.

A harmonic has two polarizations. But with aligned spins and the quadrupole alone one is enough: the
*face-on* waveform, which the inclination only scales.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from labrador.arrays import Array
from labrador.kernels import kernel
from labrador.likelihood.timing import Spectrum
from labrador.model.detectors import Network
from labrador.model.phasors import unwind
from labrador.model.smooth_phase import smooth_phase
from labrador.model.source import Binary, Source
from labrador.model.splines import Spline
from labrador.model.waveform import Waveform, extrinsic_factors
from labrador.strain.event import Event

_SPECTRUM_NODES = 384

_shift = kernel("shift")


@dataclass(frozen=True)
class Aligner:
    """Makes ratios that are lined up in time. Lists follow `Waveform.orders`."""

    waveform: Waveform
    is_face_on: bool
    spectrum: Spectrum  # On the quadrupole's nodes.
    grids: list[Array]  # The nodes of each harmonic, in Hz.
    inverse_carriers: list[Array]

    @cached_property
    def nodes(self) -> Array:
        """Of one harmonic after another."""
        return np.concatenate(self.grids)

    @cached_property
    def parts(self) -> list[slice]:
        """Each harmonic's place in `nodes`."""
        return [slice(*ends) for ends in pairwise(np.cumsum([0, *map(len, self.grids)]))]

    def on(self, rows: list[Array]) -> Self:
        """With these of each harmonic's nodes."""
        grids = [self.grids[index][own] for index, own in enumerate(rows)]
        inverses = [self.inverse_carriers[index][own] for index, own in enumerate(rows)]
        spectrum = self.spectrum.on(grids[0])
        return replace(self, spectrum=spectrum, grids=grids, inverse_carriers=inverses)

    @cached_property
    def quadrupole(self) -> Self:
        return replace(self, grids=self.grids[:1], inverse_carriers=self.inverse_carriers[:1])

    def __call__(self, parameters: Any) -> tuple[Array, Array]:
        """The ratios, shape (n, polarizations, nodes), and the waveforms' offsets.

        `parameters` are sources; or else binaries if it `is_face_on`, and `Viewed` ones if not.
        """
        if self.is_face_on:
            strains = [self.waveform.face_on(self.nodes, parameters)[:, None]]
        else:
            strains = self.waveform.harmonics(self.grids, parameters)
        offsets = self.spectrum.offsets(strains[0], self.inverse_carriers[0])
        ratios = np.empty((*strains[0].shape[:2], len(self.nodes)), np.complex128)
        harmonics = zip(strains, self.inverse_carriers, self.grids, self.parts, strict=True)
        for strain, inverse, nodes, part in harmonics:
            _shift(strain, inverse, nodes, offsets, part.start, ratios)
        return ratios, offsets

    def amplitudes(self, network: Network, source: Source) -> Array:
        """What multiplies each ratio, shape (harmonics, n, detectors, polarizations)."""
        if self.is_face_on:
            return extrinsic_factors(network, source)[None, :, :, None]
        orders = self.waveform.orders
        turns = np.exp(1j * np.outer(orders, source.phase)) / source.distance
        return np.asarray(network.antenna_patterns(source) * turns[..., None, None])


@dataclass(frozen=True)
class Carriers:
    event: Event
    waveform: Waveform
    phase: Spline  # Psi.
    spectrum: Spectrum

    @classmethod
    def of(cls, event: Event, waveform: Waveform, reference: Binary, heard: Binary) -> Self:
        """The spectrum is the mean of the `heard` binaries'. All have aligned spins."""
        (low, high), orders = event.frequencies[[0, -1]], waveform.orders
        phase = smooth_phase(
            waveform.plain, reference, 2 * low / max(orders), 2 * high / min(orders)
        )
        nodes, weights = np.geomspace(low, high, _SPECTRUM_NODES), event.inspiral_weights.sum(0)
        squares = np.mean(np.abs(waveform.plain.face_on(nodes, heard)) ** 2, axis=0)
        inspiral = Spectrum.of(event.frequencies, weights).on(nodes)
        power = inspiral.power * squares * nodes ** (7 / 3)
        return cls(event, waveform, phase, Spectrum.of(nodes, power))

    @cached_property
    def scale(self) -> float:
        """The SNR of an amplitude of f^(-7/6)."""
        return float(np.sqrt(self.event.inspiral_weights.sum()))

    def phases(self, waveform: Waveform, frequencies: Array) -> list[Array]:
        """Those of the carrier of each of its harmonics."""
        return [m / 2 * self.phase(2 * frequencies / m)[0] for m in waveform.orders]

    def aligner(self, nodes: Array, is_face_on: bool) -> Aligner:
        waveform = self.waveform.plain if is_face_on else self.waveform
        inverses = [unwind(self.scale * nodes ** (7 / 6), x) for x in self.phases(waveform, nodes)]
        grids = [nodes] * len(inverses)
        return Aligner(waveform, is_face_on, self.spectrum.on(nodes), grids, inverses)
