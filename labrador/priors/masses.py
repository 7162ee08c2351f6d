"""A prior on any two of bilby's masses, with constraints on any others.

Each of them is M^p g(q), where M is the chirp mass, p is 0 or 1, and g is monotonic in the mass
ratio q. So at one chirp mass their bounds leave one interval of q.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from math import log

import numpy as np
from scipy.special import expit

from labrador.arrays import Array
from labrador.model.marginal import Marginal

# The powers of M, q and 1 + q.
_POWERS = {
    "chirp_mass": (1, 0.0, 0.0),
    "mass_1": (1, -0.6, 0.2),
    "mass_2": (1, 0.4, 0.2),
    "total_mass": (1, -0.6, 1.2),
    "mass_ratio": (0, 1.0, 0.0),
    "symmetric_mass_ratio": (0, 1.0, -2.0),
}
_LEAST = -12.0  # Of ln q: far below any that a waveform takes.
_GRID = 1024, 128  # Cells in ln M and in ln q, on which the density is integrated.


def _log_shape(name: str, log_ratio: Array | float) -> Array:
    """ln g."""
    _, of_ratio, of_sum = _POWERS[name]
    return np.asarray(of_ratio * log_ratio + of_sum * np.log1p(np.exp(log_ratio)))


def _slope(name: str, log_ratio: Array | float) -> Array:
    """d ln g / d ln q."""
    return np.asarray(_POWERS[name][1] + _POWERS[name][2] * expit(log_ratio))


def _log_ratio_at(name: str, log_shape: Array) -> Array:
    """The inverse of `_log_shape`, held between `_LEAST` and zero."""
    target = np.clip(log_shape, *np.sort(_log_shape(name, np.array([_LEAST, 0]))))
    if name in ("total_mass", "symmetric_mass_ratio"):  # These are level at q = 1.
        eta = np.exp(target if name != "total_mass" else -target / 0.6)
        return np.log(4 * eta) - 2 * np.log1p(np.sqrt(np.maximum(1 - 4 * eta, 0)))
    log_ratio = target / _POWERS[name][1]
    for _ in range(5):  # Newton's method, on a convex function.
        log_ratio = log_ratio - (_log_shape(name, log_ratio) - target) / _slope(name, log_ratio)
    return np.asarray(np.minimum(log_ratio, 0))


def _gap(log_ratio: float, first: str, second: str, room: float) -> float:
    """Below zero where ln(second / first) is within `room`. It is monotonic."""
    return float(_log_shape(second, log_ratio) - _log_shape(first, log_ratio)) - room


def mass_named(name: str, chirp_mass: Array, mass_ratio: Array) -> Array:
    return np.asarray(chirp_mass ** _POWERS[name][0] * np.exp(_log_shape(name, np.log(mass_ratio))))


@dataclass(frozen=True, eq=False)
class Masses:
    marginals: Mapping[str, Marginal]  # Two, of which at least one has the dimension of a mass.
    constraints: Mapping[str, tuple[float, float]]

    @cached_property
    def _log_bounds(self) -> list[tuple[str, float, float]]:
        ranges = [(name, item.low, item.high) for name, item in self.marginals.items()]
        ranges += [(name, low, high) for name, (low, high) in self.constraints.items()]
        return [(name, log(max(low, 1e-9)), log(max(high, 1e-9))) for name, low, high in ranges]

    def _ratio_bounds(
        self, log_mass: Array, bounds: list[tuple[str, float, float]]
    ) -> tuple[Array, Array]:
        least, most = np.full(len(log_mass), _LEAST), np.zeros(len(log_mass))
        for name, *ends in bounds:
            if name != "chirp_mass":
                both = _log_ratio_at(name, np.subtract.outer(ends, _POWERS[name][0] * log_mass))
                least = np.maximum(least, both.min(axis=0))
                most = np.minimum(most, both.max(axis=0))
        return least, most

    @cached_property
    def log_ratio_range(self) -> tuple[float, float] | None:
        """Where some chirp mass meets every bound, if anywhere."""
        scales = [bound for bound in self._log_bounds if _POWERS[bound[0]][0]]
        ratios = [bound for bound in self._log_bounds if bound not in scales]
        least, most = (float(end[0]) for end in self._ratio_bounds(np.zeros(1), ratios))
        # The least M of one bound must lie below the greatest of another.
        for (first, low, _), (second, _, high) in permutations(scales, 2):
            pair = first, second, high - low
            is_least_met, is_most_met = _gap(least, *pair) < 0, _gap(most, *pair) < 0
            if not (is_least_met or is_most_met):
                return None
            if is_least_met != is_most_met:
                from scipy.optimize import brentq  # A tenth of a run, which few priors need.

                end = brentq(_gap, least, most, pair, xtol=1e-15)
                least, most = (least, end) if is_least_met else (end, most)
        return (least, most) if least < most else None

    @cached_property
    def chirp_mass_range(self) -> tuple[float, float]:
        assert self.log_ratio_range
        grid = np.linspace(*self.log_ratio_range, 20_001)
        ends = np.array(
            [
                np.subtract.outer([low, high], _log_shape(name, grid))
                for name, low, high in self._log_bounds
                if _POWERS[name][0]
            ]
        )
        low, high = np.exp([ends[:, 0].max(axis=0).min(), ends[:, 1].min(axis=0).max()])
        return float(f"{low:.14g}"), float(f"{high:.14g}")

    def interval(self, chirp_mass: Array) -> tuple[Array, Array]:
        """Its top in ln q, and its length. Beyond the chirp masses it stays as at their end."""
        log_mass = np.log(np.clip(chirp_mass, *self.chirp_mass_range))
        least, most = self._ratio_bounds(log_mass, self._log_bounds)
        return most, np.maximum(most - least, 1e-15)

    def log_density(self, chirp_mass: Array, mass_ratio: Array) -> Array:
        """In M and q. It integrates to the share that the constraints allow."""
        (first, second), log_ratio = self.marginals, np.log(mass_ratio)
        jacobian = _POWERS[first][0] * _slope(second, log_ratio)
        jacobian = jacobian - _POWERS[second][0] * _slope(first, log_ratio)
        density = np.abs(jacobian) / (chirp_mass * mass_ratio)
        for name, marginal in self.marginals.items():
            values = mass_named(name, chirp_mass, mass_ratio)
            density *= values * marginal.density(values)
        for name, (low, high) in self.constraints.items():
            values = mass_named(name, chirp_mass, mass_ratio)
            density *= (values >= low) & (values <= high)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(density))

    @cached_property
    def _cells(self) -> tuple[Array, Array, Array, Array]:
        """Their edges in ln M; and the chirp mass, mass ratio and probability of each."""
        low, high = np.log(self.chirp_mass_range)
        edges = np.linspace(low, high, _GRID[0] + 1)
        mass = np.repeat(np.exp((edges[1:] + edges[:-1]) / 2), _GRID[1])
        # Each row of ratios is shifted against the last, which evens out the steps of a density.
        shifts = (np.arange(_GRID[0]) * (np.sqrt(5) - 1) / 2 + 0.5) % 1
        top, length = self.interval(mass)
        ratio = np.exp(top - length * np.add.outer(shifts, np.arange(_GRID[1])).ravel() / _GRID[1])
        area = mass * ratio * length * np.ptp(edges) / len(mass)
        return edges, mass, ratio, np.exp(self.log_density(mass, ratio)) * area

    @property
    def allowed_share(self) -> float:
        return float(self._cells[3].sum())

    @cached_property
    def log_chirp_mass(self) -> Marginal:
        return Marginal.of(self._cells[0], self._cells[3].reshape(_GRID).sum(axis=1))

    def at_levels(self, levels: Array) -> tuple[Array, Array]:
        """Chirp masses and mass ratios that follow the prior, if the levels are uniform."""
        _, mass, ratio, share = self._cells
        rows = np.searchsorted(np.cumsum(share)[:-1], levels * share.sum())
        return mass[rows], ratio[rows]
