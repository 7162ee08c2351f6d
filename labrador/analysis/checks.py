"""Whether there is a signal, and whether the prior holds it. No importance weight shows either."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from labrador.arrays import Array
from labrador.model.limits import CHIRP_MASS_MAX, TIDAL_CHIRP_MASS_MAX, WIDE_RANGES
from labrador.model.source import Source
from labrador.sampler.problem import Outcome, Problem
from labrador.search.triggers import Trigger, noise_allowance
from labrador.settings import Settings
from labrador.trust import prior as rows
from labrador.trust.check import Check, Finding
from labrador.weighted import Weighted
from labrador.weights import edge_share

_NOISE_SNR = 8.5  # Noise alone rarely gives the search more.
_OVERFITTING_PER_DETECTOR = 4.0  # What the search gains in ln L from each beyond two.


def check_signal(weighted: Weighted, statistic: float, trigger: Trigger) -> list[Finding]:
    """There must be a signal, and the draws must fit it about as well as the search did."""
    findings = []
    if statistic < rows.NO_SIGNAL.threshold:
        message = (
            f"no signal was found: the detection statistic is {statistic:.1f}, "
            f"below {rows.NO_SIGNAL.threshold:g}"
        )
        findings.append(rows.NO_SIGNAL.found(message))
    elif weighted.log_bayes_factor < rows.NOISE_AS_LIKELY.threshold:
        message = (
            "the prior favours heavy and distant sources so strongly that noise alone is about as "
            "likely as this signal"
        )
        findings.append(rows.NOISE_AS_LIKELY.found(message))
    found, reached = trigger.snr**2 / 2, weighted.log_likelihood.max()
    n_detectors = len(trigger.expansions)
    allowed = rows.SEARCH_FITS_BETTER.threshold + 0.02 * found
    allowed += _OVERFITTING_PER_DETECTOR * max(n_detectors - 2, 0)
    if trigger.snr > noise_allowance(_NOISE_SNR, n_detectors) and found - reached > allowed:
        message = (
            f"the search found an SNR of {trigger.snr:.1f} near chirp mass "
            f"{trigger.chirp_mass:.3g}, but no draw fits better than "
            f"{np.sqrt(2 * max(reached, 0)):.1f}: the source may be outside the range of the "
            "prior or the model"
        )
        findings.append(rows.SEARCH_FITS_BETTER.found(message))
    return findings


def _chosen_with(flag: str, limit: float, settings: Settings) -> str | None:
    """The option with which the user chose a limit that `flag` can set. None if it is a default."""
    table, default = settings.table, settings.default_ranges
    limits: dict[str, tuple[Any, Any]] = {  # The option's value, and the default.
        "--chirp-mass-range": (settings.chirp_mass_range, default.chirp_mass),
        "--q-min": (settings.q_min, default.mass_ratio_min),
        "--max-distance": (settings.max_distance, default.distance_max),
    }
    given, usual = limits[flag]
    domain = settings.external.domain.limits if settings.external else {}
    if flag == "--q-min" and np.isclose(limit, domain.get("mass_ratio", (0, 1))[0]):
        return None
    if np.isclose(limit, given or ()).any():
        return flag
    # Tides that the user's own prior does not ask for bring a limit of chirp mass with them.
    is_tidal = settings.tides and np.isclose(limit, TIDAL_CHIRP_MASS_MAX)
    if not table or (is_tidal and not table.has_tides):
        return None
    # A constraint names no parameter's range, and shows only in a limit that has moved.
    return "--prior" if table.in_place_of(flag) or not np.isclose(limit, usual).any() else None


def _is_fixed(values: Array) -> bool:
    return bool(np.ptp(values) < 1e-6 * np.abs(values).max())


def _cut(check: Check, place: str, flag: str, own: str | None, settings: Settings) -> Finding:
    """Only a limit that the user chose, with the option `own`, is harmless."""
    row = rows.CUT_BY_OWN_LIMIT if own and not settings.strict_limits else check
    owner = own or f"the prior (see {flag})"
    return row.found(f"the posterior is cut off at {place}, the end of {owner}")


def check_masses(
    source: Source, weight: Array, settings: Settings, limits: Mapping[str, tuple[float, float]]
) -> list[Finding]:
    """`limits` are the method's own ranges of chirp mass, by what to call them."""
    findings, prior, check = [], settings.inference_prior, rows.CUT_IN_CHIRP_MASS
    for upper in () if _is_fixed(source.chirp_mass) else (False, True):
        edges = {"": prior.chirp_mass_range[upper]} | {k: v[upper] for k, v in limits.items()}
        owner = (min if upper else max)(edges, key=edges.__getitem__)
        place = f"chirp mass {edges[owner]:g}"
        if edge_share(source.chirp_mass, weight, edges[owner], upper) <= check.threshold:
            continue
        if owner := owner or "any prior" * (edges[owner] >= CHIRP_MASS_MAX):
            findings.append(check.found(f"the posterior is cut off at {place}, the end of {owner}"))
        else:
            own = _chosen_with("--chirp-mass-range", edges[""], settings)
            findings.append(_cut(check, place, "--chirp-mass-range", own, settings))
    check, least = rows.CUT_IN_MASS_RATIO, prior.mass_ratio_min
    own = _chosen_with("--q-min", least, settings)
    is_movable = settings.adapts and (settings.strict_limits or not own)
    allowed = check.threshold if is_movable else rows.RAILING
    share = edge_share(np.log(source.mass_ratio), weight, np.log(least), False)
    if share > allowed and not _is_fixed(source.mass_ratio):
        findings.append(_cut(check, f"mass ratio {least:g}", "--q-min", own, settings))
    return findings


def needs_heavier_prior(problem: Problem, outcome: Outcome) -> bool:
    """Whether the default's highest chirp mass cuts the posterior."""
    settings, end = problem.settings, WIDE_RANGES.chirp_mass[1]
    if not np.isclose(problem.prior.chirp_mass_range[1], end):
        return False
    masses, weight = outcome.source.chirp_mass, outcome.columns["weight"]
    return not _chosen_with("--chirp-mass-range", end, settings) and any(
        edge_share(masses[part.rows], weight[part.rows], end, True) > rows.EDGE_SHARE
        for part in outcome.parts
    )


def check_distance(source: Source, weight: Array, settings: Settings) -> list[Finding]:
    check, prior, flag = rows.CUT_IN_DISTANCE, settings.inference_prior, "--max-distance"
    own = prior.marginals.get("distance")
    shares = {prior.distance_max: edge_share(source.distance, weight, prior.distance_max, True)}
    if own and own.low:
        shares[own.low] = edge_share(np.log(source.distance), weight, np.log(own.low), False)
    return [
        _cut(check, f"{limit:g} Mpc", flag, _chosen_with(flag, limit, settings), settings)
        for limit, share in shares.items()
        if share > check.threshold and not _is_fixed(source.distance)
    ]


def check_time(source: Source, weight: Array, problem: Problem) -> list[Finding]:
    """The window bounds the geocentre time, so it can remove one side of the sky and leave the
    other looking whole. What counts is the farthest time that an arrival time allows."""
    check, prior, event = rows.CUT_IN_TIME, problem.prior, problem.event
    if own := prior.marginals.get("time"):
        return [
            _cut(check, f"GPS {event.gps + end:.3f}", "--gps", "--prior", problem.settings)
            for end, upper in ((own.low, False), (own.high, True))
            if edge_share(source.time, weight, end, upper) > check.threshold and not own.is_fixed
        ]
    louder = problem.triggers[0].louder
    farthest = np.abs(event.network.arrival_times(source)[:, louder])
    farthest += np.linalg.norm(event.network.locations[louder])
    if edge_share(farthest, weight, prior.time_window, upper=True) <= check.threshold:
        return []
    message = (
        f"the posterior is cut off {prior.time_window:g} s from the GPS time: "
        "give a time nearer to the merger"
    )
    return [check.found(message)]


def check_edges(problem: Problem, outcome: Outcome) -> list[Finding]:
    findings = []
    for part in outcome.parts:
        source, weight = outcome.source[part.rows], outcome.columns["weight"][part.rows]
        findings += check_masses(source, weight, problem.settings, part.limits)
        findings += check_distance(source, weight, problem.settings)
        findings += check_time(source, weight, problem)
    return list(dict.fromkeys(findings))
