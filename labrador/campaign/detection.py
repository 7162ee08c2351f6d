"""The sources of a population that pass a cut in the observed SNR.

That is the matched-filter SNR of the true signal, summed in quadrature over the detectors. Most
sources are far too faint, and are ruled out by cheap estimates before their waveform is made.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from labrador.arrays import Array, Batch
from labrador.campaign.backgrounds import Background, Slots, lowest_held
from labrador.campaign.population import Drawn, Population
from labrador.errors import InputError
from labrador.model.source import Source, make_binary
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.workers import by_rows

_FINE, _COARSE = 256, 32  # Frequencies. The first give IMRPhenomXPHM's SNR to half a percent.
_PILOT = 400  # Sources on which the estimates are compared with the SNR.
_SAFETY = 1.15  # Times the most by which an estimate fell short on those.
_BATCHES = 256, 32_768  # The first and the largest.
_CHUNK = 512
_PATIENCE, _RAREST = (
    1_000_000,
    1e-5,
)  # After so many draws, a lesser share of found ones is refused.

Estimate = Callable[[Source, Slots], Array]  # Of the optimal SNRs, shape (sources, detectors).


@dataclass(frozen=True)
class Found(Batch):
    drawn: Drawn
    slots: Slots
    optimal_snrs: Array  # (n, detectors)

    @property
    def observed_snr(self) -> Array:
        return np.asarray(np.linalg.norm(self.optimal_snrs + self.slots.noise, axis=1))


@dataclass(frozen=True)
class Round:
    found: Found
    n_drawn: int  # So far, with those that the constraints refused.
    n_allowed: int  # So far, without them.


@dataclass(frozen=True)
class Detection:
    population: Population
    background: Background

    @cached_property
    def _cumulative(self) -> Array:
        """The integral of 4 f^(-7/3) / S(f) up to each of the background's frequencies."""
        frequencies = self.background.frequencies
        terms = 4 * (frequencies[1] - frequencies[0]) * frequencies ** (-7 / 3)
        return np.asarray(np.cumsum(terms * self.background.inverse_psd, axis=-1))

    def _weights(self, n_nodes: int, source: Source, slots: Slots) -> tuple[Array, Array]:
        """Frequencies, and weights (sources, detectors, frequencies) that sum |h|^2 to (h|h).

        |h|^2 f^(7/3) is smooth, so each weight can hold all the lines of the noise in its bin.
        """
        fine = self.background.frequencies
        edges = np.geomspace(fine[0], fine[-1], n_nodes + 1)
        held = np.clip(edges, lowest_held(source.chirp_mass, slots.lead)[:, None], fine[-1])
        columns = np.rint((held - fine[0]) / (fine[1] - fine[0])).astype(int)
        below = self._cumulative[slots.stretch[:, None], :, columns]
        nodes = np.sqrt(edges[1:] * edges[:-1])
        return nodes, np.diff(below, axis=1).swapaxes(1, 2) * nodes ** (7 / 3)

    def optimal_snrs(self, source: Source, slots: Slots, n_nodes: int = _FINE) -> Array:
        nodes, weights = self._weights(n_nodes, source, slots)
        strain = self.population.waveform.detector_strain(nodes, self.background.network, source)
        return np.sqrt(np.sum(np.abs(strain) ** 2 * weights, axis=-1))

    def _face_on(self, source: Source, slots: Slots) -> Array:
        """Of the quadrupole with aligned spins, at the best orientation."""
        nodes, weights = self._weights(_COARSE, source, slots)
        power = np.abs(PAPER_WAVEFORM.face_on(nodes, make_binary(*source.masses_and_spins))) ** 2
        patterns = self.background.network.patterns(source.longitude, source.sin_latitude)
        snrs = np.sqrt(np.sum(power[:, None] * weights, axis=-1)) / source.distance[:, None]
        return np.asarray(snrs * np.abs(patterns))

    def _draw(self, size: int, rng: np.random.Generator) -> Found:
        """Those that the constraints allow, with their SNRs yet to be found."""
        slots = self.background.slots(size, rng)
        drawn = self.population.draw(slots.gps, slots.time, rng)
        return Found(drawn, slots, np.zeros(slots.noise.shape))[drawn.is_allowed]

    @staticmethod
    def _of(estimate: Estimate, sources: Found) -> Array:
        if not len(sources):
            return sources.optimal_snrs
        return by_rows(estimate, _CHUNK, sources.drawn.source, sources.slots)

    @cached_property
    def _bounds(self) -> list[tuple[Estimate, float]]:
        """Estimates, cheapest first, each with a factor that lifts it above the SNR."""
        rng = np.random.default_rng(0)
        if len(pilot := self._draw(_PILOT, rng)) < _PILOT / 2:
            pilot = self._draw(_BATCHES[1], rng)[:_PILOT]
        if len(pilot) < _PILOT / 2:
            return []
        estimates: list[Estimate] = [self._face_on]
        if not self.population.waveform.is_plain:
            estimates.append(partial(self.optimal_snrs, n_nodes=_COARSE))
        snrs = self._of(self.optimal_snrs, pilot)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = [np.where(snrs > 0, snrs / self._of(each, pilot), 1) for each in estimates]
        factors = [_SAFETY * max(float(ratio.max()), 1) for ratio in ratios]
        return [pair for pair in zip(estimates, factors, strict=True) if np.isfinite(pair[1])]

    def _passing(self, sources: Found, least: float) -> Found:
        for estimate, factor in [*self._bounds, (self.optimal_snrs, 1)]:
            sources = replace(sources, optimal_snrs=factor * self._of(estimate, sources))
            sources = sources[self.background.ceiling(sources.optimal_snrs, sources.slots) >= least]
        noise = self._of(partial(self.background.filtered, self.population.waveform), sources)
        sources = replace(sources, slots=replace(sources.slots, noise=noise.astype(complex)))
        return sources[sources.observed_snr >= least]

    def rounds(self, least: float, rng: np.random.Generator) -> Iterator[Round]:
        """Without end. They grow until each finds some hundreds of sources."""
        size, n_drawn, n_allowed, n_found = _BATCHES[0], 0, 0, 0
        while True:
            sources = self._draw(size, rng)
            found = self._passing(sources, least)
            n_drawn, n_allowed = n_drawn + size, n_allowed + len(sources)
            n_found += len(found)
            if n_drawn >= _PATIENCE and n_found < _RAREST * n_drawn:
                raise InputError(
                    f"of {n_drawn:,} sources of {self.population.name}, {n_allowed:,} met its "
                    f"constraints and {n_found} passed the cut: bring them nearer, or lower "
                    "--min-snr"
                )
            yield Round(found, n_drawn, n_allowed)
            size = min(size * (2 if len(found) < 100 else 1), _BATCHES[1])
