"""The entries of a `PriorTable` as `Marginal`s of the variables that are sampled."""

from collections.abc import Callable

import numpy as np

from labrador.arrays import Array
from labrador.model.cosmology import luminosity_distance
from labrador.model.marginal import Marginal
from labrador.model.prior import ANGLES
from labrador.priors.spins import LARGEST, AlignedSpin, TiltedSpin
from labrador.priors.table import Entry, parameter_named

Entries = dict[str, Entry]

_CELLS, _PER_KNOT = 4096, 8  # Over the whole range, and between two knots.


def _marginal(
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
    between = np.interp(places, np.arange(len(knots)), knots)
    edges = np.union1d(between, spread(knots[0], knots[-1], _CELLS))
    middles = (edges[1:] + edges[:-1]) / 2
    weight = np.interp(middles, knots, entry.densities) * np.diff(edges)
    # Cells that rounding leaves only a few digits wide would have densities that mean nothing.
    mapped = np.clip(function(edges), *limits)
    step = 1e3 * np.spacing(np.abs(ends).max())
    mapped[1:-1] = np.clip(np.rint(mapped[1:-1] / step) * step, *ends)
    return Marginal.of(mapped, weight)


def marginals_of(entries: Entries, *names: str) -> dict[str, Marginal]:
    """Of those that have an entry."""
    found = (name for name in names if name in entries)
    return {name: _marginal(entries[name], limits=parameter_named(name)[1:3]) for name in found}


def _cosine(entries: Entries, name: str) -> Marginal:
    """Of a polar angle, which may be given as its cosine, and is otherwise isotropic."""
    if angle := entries.get(name):
        return _marginal(angle, np.cos, (-1, 1))
    cosine = entries.get(f"cos_{name}")
    return _marginal(cosine, limits=(-1, 1)) if cosine else Marginal.uniform(-1, 1)


def spin_of(entries: Entries, body: str) -> AlignedSpin | TiltedSpin:
    if chi := entries.get(f"chi_{body}"):
        return AlignedSpin(_marginal(chi, limits=(-LARGEST, LARGEST)))
    magnitude = _marginal(entries[f"a_{body}"], limits=(0, LARGEST))
    return TiltedSpin(magnitude, _cosine(entries, f"tilt_{body}"))


def extrinsic_of(entries: Entries, gps: float | None, cosmology: str) -> dict[str, Marginal]:
    """Those of `Prior.marginals`. An angle whose prior is the usual one is left out."""
    found = marginals_of(entries, *ANGLES) | {"cos_theta_jn": _cosine(entries, "theta_jn")}
    if dec := entries.get("dec"):
        found["sin_dec"] = _marginal(dec, np.sin, (-1, 1))
    found = {k: v for k, v in found.items() if not v.is_uniform(np.ptp(ANGLES[k]))}
    if (time := entries.get("geocent_time")) and gps is not None:
        found["time"] = _marginal(Entry([value - gps for value in time.values], time.densities))
    if z := entries.get("redshift"):
        found["distance"] = _marginal(z, lambda z: luminosity_distance(z, cosmology))
    elif distance := entries.get("luminosity_distance"):
        found["distance"] = _marginal(distance, limits=parameter_named("luminosity_distance")[1:3])
    return found
