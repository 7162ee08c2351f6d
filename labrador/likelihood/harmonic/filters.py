"""Matched filters for every harmonic and polarization, on nodes that suit some given sources."""

from functools import cached_property
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.kernels import kernel
from labrador.likelihood.harmonic.nodes import choose_nodes, roughness
from labrador.likelihood.matched_filters import MatchedFilters, Waveforms
from labrador.likelihood.relative_binning import SummaryData
from labrador.likelihood.timing import Spectrum
from labrador.model.source import Source
from labrador.workers import each, in_chunks

_SAME = 3e-4  # Of the amplitude. At an SNR of 100 that is 0.03 in log likelihood.

_roughness = kernel("roughness")


class HarmonicFilters(MatchedFilters):
    @classmethod
    def for_sources(
        cls, data: SummaryData, source: Source, tolerance: float, has_all_nodes: bool = False
    ) -> Self:
        """Their log likelihoods will have an r.m.s. error of about `tolerance`, or less."""
        parts = each(data.recorded, in_chunks(data.rows_at_once, source))
        ratios = np.concatenate([own for own, _ in parts], axis=1)
        weights = np.maximum(data.norm_weights[0, 0], 0)
        align = data.align
        if not has_all_nodes:
            align = align.on(choose_nodes(data.nodes, ratios, weights, tolerance))
        power = np.einsum("mnkf,kf->nf", np.abs(ratios) ** 2, weights)
        heard = Spectrum.of(data.nodes, power.sum(axis=0))
        return cls.of(data, align, heard, np.sqrt(power.sum(axis=1).max()))

    @cached_property
    def _differences(self) -> tuple[Array, Array]:
        """Those of `nodes.roughness`, for all harmonics together."""
        fine, noise = self.data.nodes, np.maximum(self.data.norm_weights[0, 0], 0)
        parts = [roughness(fine, np.searchsorted(fine, own), noise) for own in self.align.grids]
        factors, weights = zip(*parts, strict=True)
        return np.hstack(factors), np.hstack(weights)

    def roughness(self, waveforms: Waveforms, source: Source) -> Array:
        """The SNR of `nodes.roughness`, for the sources that have these waveforms. It is infinite
        where a source's own harmonics are not these: see `polarizations.harmonics`."""
        patterns, ratios = self.data.network.antenna_patterns(source), waveforms.ratios
        snr = np.sqrt(_roughness(patterns, ratios, *self._differences)) / source.distance
        if self.align.waveform.approximant.evolves_spins:
            own = self.align.quadrupole(source)[0]
            change, size = np.linalg.norm(
                [own - ratios[..., self.align.parts[0]], own], axis=(2, 3)
            )
            snr[change > _SAME * size] = np.inf
        return np.asarray(snr)
