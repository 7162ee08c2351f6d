"""The entries of a `PriorTable` as `Marginal`s of the variables that are sampled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from labrador.arrays import Array
from labrador.model.cosmology import luminosity_distance
from labrador.model.marginal import Marginal
from labrador.model.prior import ANGLES
from labrador.priors.spins import LARGEST, AlignedSpin, TiltedSpin
from labrador.priors.table import PARAMETERS, Entry

_CELLS, _PER_KNOT = 4096, 8  # Over the whole range, and between two knots.


def tabulated(
    values: Array, shape: Callable[[Array], Array], kind: str = "", **arguments: float
) -> Entry:
    """`shape` is the density up to a factor. The rest is its name in bilby, with its bounds."""
    densities = shape(values) / np.trapezoid(shape(values), values)
    bounds = {"minimum": float(values[0]), "maximum": float(values[-1])}
    return Entry(values.tolist(), densities.tolist(), kind, {**bounds, **arguments} if kind else {})


def uniform(low: float, high: float) -> Entry:
    return tabulated(np.array([low, high]), np.ones_like, "bilby.core.prior.Uniform")


def marginal_of(
    entry: Entry,
    function: Callable[[Array], Array] = np.asarray,
    limits: tuple[float, float] = (-np.inf, np.inf),
) -> Marginal:
    """Of a monotonic `function` of its parameter, which has these `limits`."""
    knots = np.array(entry.values)
    ends = np.clip(np.sort(function(knots[[0, -1]])), *limits)
    if (narrowest := Marginal.fixed(float(ends.mean()), limits)).low <= ends[0]:
        return narrowest
    places = np.arange((len(knots) - 1) * _PER_KNOT + 1) / _PER_KNOT
    spread = np.geomspace if knots[0] > 0 else np.linspace
    edges = np.append(
        np.interp(places, np.arange(len(knots)), knots), spread(knots[0], knots[-1], _CELLS)
    )
    edges = np.unique(edges)
    middles = (edges[1:] + edges[:-1]) / 2
    weight = np.interp(middles, knots, entry.densities) * np.diff(edges)
    # Cells that rounding leaves only a few digits wide would have densities that mean nothing.
    mapped = np.clip(function(edges), *limits)
    step = 1e3 * np.spacing(np.abs(ends).max())
    mapped[1:-1] = np.clip(np.rint(mapped[1:-1] / step) * step, *ends)
    return Marginal.of(mapped, weight)


@dataclass(frozen=True)
class Entries:
    parameters: dict[str, Entry]

    def __contains__(self, name: str) -> bool:
        return name in self.parameters

    def __getitem__(self, name: str) -> Marginal:
        return marginal_of(self.parameters[name], limits=PARAMETERS[name][1:3])

    def cosine(self, name: str) -> Marginal | None:
        """Of a polar angle, which may be given as its cosine."""
        if name in self:
            return marginal_of(self.parameters[name], np.cos, (-1, 1))
        if f"cos_{name}" in self:
            return self[f"cos_{name}"]
        return None

    def spin(self, body: str) -> AlignedSpin | TiltedSpin:
        if chi := self.parameters.get(f"chi_{body}"):
            return AlignedSpin(marginal_of(chi, limits=(-LARGEST, LARGEST)))
        magnitude = marginal_of(self.parameters[f"a_{body}"], limits=(0, LARGEST))
        return TiltedSpin(magnitude, self.cosine(f"tilt_{body}") or Marginal.uniform(-1, 1))

    def extrinsic(self, gps: float, cosmology: str) -> dict[str, Marginal]:
        """Those of `Prior.marginals`. An angle whose prior is the usual one is left out."""
        found = {name: self[name] for name in ANGLES if name in self}
        if theta := self.cosine("theta_jn"):
            found["cos_theta_jn"] = theta
        if dec := self.parameters.get("dec"):
            found["sin_dec"] = marginal_of(dec, np.sin, (-1, 1))
        found = {k: v for k, v in found.items() if not v.is_uniform(np.ptp(ANGLES[k]))}
        if time := self.parameters.get("geocent_time"):
            offsets = [value - gps for value in time.values]
            found["time"] = marginal_of(Entry(offsets, time.densities))
        if z := self.parameters.get("redshift"):
            found["distance"] = marginal_of(z, lambda z: luminosity_distance(z, cosmology))
        elif "luminosity_distance" in self:
            found["distance"] = self["luminosity_distance"]
        return found
