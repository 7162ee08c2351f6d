"""From a `PriorTable` to its `Prior`: defaults for what it leaves out, and the last refusals."""

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np

from labrador.arrays import Array
from labrador.model.limits import (
    CHIRP_MASS_MAX,
    CHIRP_MASS_MIN,
    MASS_RATIO_MIN,
    TIDAL_CHIRP_MASS_MAX,
    WIDE_RANGES,
)
from labrador.model.marginal import Marginal
from labrador.model.prior import Prior
from labrador.priors.entries import Entries, extrinsic_of, marginals_of, spin_of
from labrador.priors.masses import Masses
from labrador.priors.table import (
    DEFORMABILITIES,
    MASS_RATIOS,
    MASS_SCALES,
    MASSES,
    TIDAL_COMBINATIONS,
    Entry,
    PriorTable,
)
from labrador.priors.tabulated import MERGER_SPREAD, TabulatedPrior

_LONGEST_WINDOW = 1.0  # Seconds to either side of the GPS time.


def _entry(kind: str, values: Array, shape: Callable[[Array], Array]) -> Entry:
    """`kind` is its class in bilby, and `shape` its density up to a factor."""
    densities = shape(values) / np.trapezoid(shape(values), values)
    bounds = {"minimum": float(values[0]), "maximum": float(values[-1])}
    return Entry(values.tolist(), densities.tolist(), kind, {**bounds})


def _uniform_to(most: float) -> Entry:
    return _entry("bilby.core.prior.Uniform", np.array([0, most]), np.ones_like)


def _completed(table: PriorTable, default: Prior) -> Entries:
    """The table's entries, with those of the `default` for the masses and spins that it lacks."""
    entries, masses = dict(table.parameters), table.among(*MASSES)
    if len(masses) < 2 and not table.among(*MASS_SCALES):
        kind = "bilby.gw.prior.UniformInComponentsChirpMass"
        entries["chirp_mass"] = _entry(kind, np.array(default.chirp_mass_range), np.abs)
    if len(masses) < 2 and not table.among(*MASS_RATIOS):
        kind = "bilby.gw.prior.UniformInComponentsMassRatio"
        ratios = np.geomspace(default.mass_ratio_min, 1, 200)
        entries["mass_ratio"] = _entry(kind, ratios, lambda q: (1 + q) ** 0.4 * q**-1.2)
    for body in "12":
        if not table.among(f"a_{body}", f"chi_{body}"):
            entries[f"a_{body}"] = _uniform_to(default.spin_max)
    if default.deformability_max is None:
        return {name: entry for name, entry in entries.items() if name not in DEFORMABILITIES}
    if not table.among(*TIDAL_COMBINATIONS):
        entries = dict.fromkeys(DEFORMABILITIES, _uniform_to(default.deformability_max)) | entries
    return entries


def _masses(table: PriorTable, entries: Entries, has_tides: bool) -> Masses:
    marginals = marginals_of(entries, *MASSES)
    limits = {k: (low, high) for k, (low, high) in table.constraints.items() if k in MASSES}
    if has_tides and table.has_tides is None:  # They were chosen for it, as for the default prior.
        low, high = limits.get("chirp_mass", (0, np.inf))
        limits["chirp_mass"] = low, min(high, TIDAL_CHIRP_MASS_MAX)
    masses, names = Masses(marginals, limits), " and ".join(marginals)
    if not (masses.log_ratio_range and masses.allowed_share):
        reason = "have no values that the constraints allow, with mass_2 < mass_1"
        raise table.refusal(names, reason)
    if limits.get("mass_ratio", (0, 2))[1] > 1 and Masses(marginals, {}).allowed_share < 0.99:
        reason = "reach beyond equal masses: add mass_ratio = Constraint(minimum=0.02, maximum=1)"
        raise table.refusal(names, reason)
    if np.exp(masses.log_ratio_range[0]) < MASS_RATIO_MIN * (1 - 1e-6):
        raise table.refusal("mass_ratio", f"reaches below {MASS_RATIO_MIN:g}: raise its minimum")
    (low, high), (lightest, heaviest) = masses.chirp_mass_range, WIDE_RANGES.chirp_mass
    most = TIDAL_CHIRP_MASS_MAX * (1 + 1e-9) if has_tides else CHIRP_MASS_MAX
    if not (CHIRP_MASS_MIN < low < heaviest and lightest < high <= most):
        raise table.refusal(
            "chirp_mass",
            f"runs from {low:.4g} to {high:.4g}. It must lie within {CHIRP_MASS_MIN:g} to "
            f"{most:g}{' with tides' * has_tides}, and overlap the search's {lightest:g} to "
            f"{heaviest:g}",
        )
    return masses


def _extrinsic(
    table: PriorTable, ranges: Prior, gps: float | None
) -> tuple[dict[str, Marginal], Prior]:
    """Its marginals, and the `ranges` that hold them."""
    found = extrinsic_of(table.parameters, gps, ranges.cosmology)
    if time := found.get("time"):
        if (reach := max(-time.low, time.high)) > _LONGEST_WINDOW:
            reason = f"reaches {reach:.3g} s from the GPS time, and may reach {_LONGEST_WINDOW:g} s"
            raise table.refusal("geocent_time", reason)
        ranges = replace(ranges, time_window=max(ranges.time_window, reach + MERGER_SPREAD))
    if distance := found.get("distance"):
        if distance.high < 1:
            raise table.refusal("luminosity_distance", "must reach 1 Mpc")
        ranges = replace(ranges, distance_max=distance.high)
    ra, dec = (table.parameters.get(name) for name in ("ra", "dec"))
    if ra and dec and ra.is_fixed and dec.is_fixed:
        ranges = replace(ranges, sky=(ra.values[0], dec.values[0]))
        del found["ra"], found["sin_dec"]
    return found, ranges


def prior_of(table: PriorTable, default: Prior, precesses: bool, gps: float | None) -> Prior:
    """Without the event's `gps` it has the default prior in time."""
    entries = _completed(table, default)
    masses = _masses(table, entries, default.deformability_max is not None)
    extrinsic, ranges = _extrinsic(table, default, gps)
    combinations = marginals_of(entries, *TIDAL_COMBINATIONS)
    tides = marginals_of(entries, *DEFORMABILITIES)
    for name in DEFORMABILITIES if combinations else ():
        low, high = table.constraints[name]
        tides[name] = Marginal.uniform(max(low, 0), high)
    extras = marginals_of(entries, *table.further)
    eccentricity = {name: extras.pop(name) for name in extras.keys() & {"eccentricity"}}
    assert masses.log_ratio_range
    ranges = replace(
        ranges,
        chirp_mass_range=masses.chirp_mass_range,
        mass_ratio_min=float(f"{np.exp(masses.log_ratio_range[0]):.12g}"),
        spin_max=1.0,
        deformability_max=max((item.high for item in tides.values()), default=None),
        eccentricity_max=max((item.high for item in eccentricity.values()), default=None),
    )
    prior = TabulatedPrior(
        **{item.name: getattr(ranges, item.name) for item in fields(Prior)},
        table=replace(table, parameters=entries),
        masses=masses,
        bodies=(spin_of(entries, "1"), spin_of(entries, "2")),
        deformabilities=tides,
        combinations=combinations,
        own_further=eccentricity | extras,
        extrinsic=extrinsic,
        precesses=precesses,
    )
    return replace(prior, log_allowed=float(np.log(masses.allowed_share * prior.allowed_share())))
