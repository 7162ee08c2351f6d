"""Where nested sampling looks."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from cogwheel import gw_utils

from labrador.arrays import Array
from labrador.model.limits import PAPER_RANGES
from labrador.model.prior import Prior
from labrador.model.source import Binary, Source, Viewed, source_of_matrix
from labrador.model.spins import SpinAngles, with_angles
from labrador.model.waveform import Waveform
from labrador.sampler.problem import Problem
from labrador.weighted import Weighted
from labrador.weights import normalized

TIME_SPAN = 0.07  # Seconds to either side of the reference: cogwheel's usual setting.
_AFFORDABLE = 3.0  # A range this much wider in ln(chirp mass) costs nautilus few more calls.


@dataclass(frozen=True)
class Region:
    """The part of the prior that is sampled. No sampler finds a light signal in the whole of it."""

    reference: list[float]  # The fields of a source that fits well.
    chirp_mass_range: tuple[float, float]
    primary: int  # The loudest detector.
    chirp_distance_max: float  # In that detector.
    share_left_out: float | None = None  # Of the pilot's posterior.
    # Mpc, if short of the prior's. cogwheel samples in luminosity volume, nearly all of which
    # would otherwise be too far away to hear.
    distance_max: float | None = None

    @classmethod
    def around(cls, pilot: Weighted, problem: Problem) -> Self:
        """cogwheel's usual range of chirp mass, or twice that of the pilot's draws if wider, or the
        prior's if that is not much wider still."""
        event, prior = problem.event, problem.prior
        source = pilot.representatives(2000).source
        low, high = source.chirp_mass.min(), source.chirp_mass.max()
        usual = gw_utils.estimate_mchirp_range(np.median(source.chirp_mass))
        bounds = min(usual[0], low * (low / high) ** 0.5), max(usual[1], high * (high / low) ** 0.5)
        low, high = np.clip(bounds, *prior.chirp_mass_range)
        if np.diff(np.log(prior.chirp_mass_range)) < _AFFORDABLE * np.log(high / low):
            low, high = prior.chirp_mass_range
        # Relative binning is best around the middle of the posterior, not its highest point.
        order = np.argsort(np.abs(source.mass_ratio - np.median(source.mass_ratio)))
        central = source[order[: len(order) // 4 + 1]]
        reference = central[
            np.abs(central.chi_eff - np.median(central.chi_eff)).argmin(keepdims=True)
        ]
        signal = problem.waveform.detector_strain(event.frequencies, event.network, reference)[0]
        primary = int(np.sum(event.measure * np.abs(signal) ** 2, axis=1).argmax())
        response = np.abs(event.network.response(source)[:, primary])
        farthest = np.max(source.distance / (source.chirp_mass ** (5 / 6) * response))
        row = reference.to_matrix()[0].tolist()
        arrivals, masses = event.network.arrival_times, pilot.source.chirp_mass
        lag = np.abs(arrivals(pilot.source) - arrivals(reference))[:, primary]
        share = normalized(pilot.log_weight) @ (
            (lag > TIME_SPAN) | (masses < low) | (masses > high)
        )
        reach = max(PAPER_RANGES.distance_max, 2 * float(source.distance.max()))
        span, limit = (float(low), float(high)), reach if reach < prior.distance_max else None
        return cls(row, span, primary, 2 * float(farthest), float(share), limit)

    def farthest(self, prior: Prior) -> float:
        return self.distance_max or prior.distance_max

    @property
    def source(self) -> Source:
        return source_of_matrix(np.array([self.reference]))

    def binaries(self, cube: Array, prior: Prior) -> tuple[Binary, Array]:
        """With aligned spins, from the first columns of `cube`; and the prior's log density."""
        # Stored checkpoints have the mass ratio before chi_eff.
        columns = [0, 2, 1, *range(3, prior.n_intrinsic)]
        binaries = prior.from_cube(np.clip(cube[:, columns], 1e-9, 1 - 1e-9), self.chirp_mass_range)
        return binaries, prior.log_cube_density(binaries, self.chirp_mass_range)


def n_coordinates(prior: Prior, model: Waveform) -> int:
    """Of all that shapes a waveform. After those of `Prior.from_cube` come cos theta_jn; and then
    phi_jl, phi_12, and the quantiles of the two in-plane spins."""
    return prior.n_intrinsic + (not model.is_plain) + 4 * model.approximant.precesses


def viewed(aligned: Binary, cube: Array, prior: Prior, model: Waveform) -> Viewed:
    """Those `Region.binaries` with the rest of the `n_coordinates`, in which the prior is uniform.

    A plain model has no more, and its binaries are given no inclination.
    """
    further = cube[:, prior.n_intrinsic : n_coordinates(prior, model)].T
    cosine = 2 * further[0] - 1 if len(further) else np.full(len(aligned), np.nan)
    if not model.approximant.precesses:
        return Viewed(aligned, cosine)
    cone, relative, first, second = further[1:]
    sizes = prior.in_plane_sizes(aligned, first, second)
    # With this half turn, a source and its mirror image differ in one coordinate.
    angles = SpinAngles(*sizes, 2 * np.pi * relative, np.pi * (2 * cone + (cosine < 0)), cosine)
    return with_angles(aligned, angles, model.reference_frequency)
