"""cogwheel's integral over the extrinsic parameters (Roulet et al. 2024, arXiv:2404.02435)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from cogwheel import likelihood
from cogwheel.likelihood.marginalization import LookupTable, LookupTableMarginalizedPhase22
from cogwheel.likelihood.relative_binning import BaseLinearFree

from labrador.arrays import Array
from labrador.likelihood.cogwheel import bridge
from labrador.likelihood.cogwheel.region import Region
from labrador.model.prior import FAINTEST_SNR, Prior
from labrador.model.source import Viewed
from labrador.model.waveform import Waveform
from labrador.strain.event import Event

_QUADRATURE_NODES = 48
# The least optimal SNR. Fainter sources fit any noise, and would hide a weak signal from the
# sampler. This leaves room for the exact cut, which is on the quadrupole alone.
_FAINTEST = 0.75 * FAINTEST_SNR
_LONGEST_SHIFT = 0.02  # Seconds.
_TAPERED = 0.06  # cogwheel tapers 5% at each end of a series of filter outputs.
_TIMES_AT_ONCE = 64


class DistanceTable(LookupTable):
    """cogwheel's table, by a quadrature of its integrand over all entries at once.

    Its own way takes a minute, and caches the table inside the installed package.
    """

    def __init__(
        self, distance_max: float, dilution: Callable[[Array], Array], rng: np.random.Generator
    ) -> None:
        self._dilution, self._rng = dilution, rng
        super().__init__(d_luminosity_max=distance_max)

    def _function_integrand(self, distance: Array, d_h: Array, h_h: Array) -> Any:
        prior = self._dilution(distance) * (np.sqrt(h_h) >= _FAINTEST * distance)
        return prior * super()._function_integrand(distance, d_h, h_h)

    def _get_table(self, dh_grid: Array, hh_grid: Array) -> Array:
        norm = np.sqrt(hh_grid)
        matched = dh_grid / norm
        # Over the optimal SNR, in which the integrand has a peak of unit width at the matched one.
        start = np.maximum(np.maximum(norm / self.d_luminosity_max, _FAINTEST), matched - 9)
        span, total = np.maximum(start, matched) + 9 - start, np.zeros(norm.shape)
        for node, weight in zip(*np.polynomial.legendre.leggauss(_QUADRATURE_NODES), strict=True):
            snr = start + span * (node + 1) / 2
            integrand = self._function_integrand(norm / snr, dh_grid, hh_grid)
            total += weight / 2 * span * integrand * norm / snr**2
        return np.log(total + 1e-100)


class _DistanceAndPhaseTable(DistanceTable, LookupTableMarginalizedPhase22):
    """For the quadrupole alone."""


class _Wide(bridge.SteadyNoise, BaseLinearFree):
    """Two changes, which let a likelihood cover a wide range of masses and times."""

    def _get_linearfree_hplus_hcross_dt(self, *args: Any, **kwargs: Any) -> tuple[Array, float]:
        """cogwheel moves each waveform in time to match the reference, and the times that it
        integrates move too. An unlike waveform would be moved out of the region."""
        strain, shift = super()._get_linearfree_hplus_hcross_dt(*args, **kwargs)
        kept = float(np.clip(shift, -_LONGEST_SHIFT, _LONGEST_SHIFT))
        return strain * np.exp(2j * np.pi * (kept - shift) * self.fbin), kept

    def _set_d_h_weights(self, *references: Array) -> None:
        """cogwheel would hold every frequency at every time at once, which takes gigabytes."""
        times: Array = self._times
        parts: list[Array] = []
        for start in range(0, len(times), _TIMES_AT_ONCE):
            self._times: Array = times[start : start + _TIMES_AT_ONCE]
            super()._set_d_h_weights(*references)
            parts.append(self._d_h_weights)
        self._times = times
        self._d_h_weights: Array = np.concatenate(parts, axis=-3)


class _QuadrupoleLikelihood(_Wide, likelihood.MarginalizedExtrinsicLikelihoodQAS):
    pass


class _HarmonicLikelihood(_Wide, likelihood.MarginalizedExtrinsicLikelihood):
    pass


class Marginalized:
    """Under an isotropic prior that is uniform in the window of time, and has the region's density
    in distance. It takes no coordinates of its own."""

    n_dimensions = 0
    periodic: tuple[int, ...] = ()

    def __init__(
        self,
        event: Event,
        waveform: Waveform,
        prior: Prior,
        region: Region,
        rng: np.random.Generator,
    ):
        self.gps, self.waveform, self.prior = event.gps, waveform, prior
        kind = _QuadrupoleLikelihood if waveform.is_plain else _HarmonicLikelihood
        table = _DistanceAndPhaseTable if waveform.is_plain else DistanceTable
        dilution = partial(region.dilution, prior=prior)
        start, end = np.subtract(region.arrival_range, region.source.time)
        margin = _LONGEST_SHIFT + _TAPERED * (end - start + 2 * _LONGEST_SHIFT)
        self.likelihood: Any = kind(
            **region.likelihood_arguments(event, waveform),
            t_range=(start - margin, end + margin),
            coherent_score={
                "lookup_table": table(region.distance_max, dilution, rng),
                "seed": int(rng.integers(2**32)),
            },
        )

    def __call__(self, viewed: Viewed, _: Array) -> tuple[float, ...]:
        known = bridge.shape_parameters(viewed, self.waveform)
        try:
            value, details = self.likelihood.lnlike_and_metadata(
                {name: known[name] for name in self.likelihood.params}
            )
        except RuntimeError:  # LAL could not make the waveform.
            return bridge.NOTHING
        if not np.isfinite(value):
            return bridge.NOTHING
        drawn = known | self.likelihood.get_blob(details)
        # cogwheel's prior in time has a density of one per second.
        value -= np.log(2 * self.prior.time_window)
        return value, *bridge.extrinsic_row(drawn, self.gps), drawn["lnl"]
