"""Whether there is a signal, and whether the prior holds it. No importance weight shows either."""

from collections.abc import Mapping

import numpy as np

from labrador.arrays import Array
from labrador.model.detectors import Network
from labrador.model.limits import TIDAL_CHIRP_MASS_MAX
from labrador.model.prior import Prior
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


def _is_in_own_prior(flag: str, limit: float, settings: Settings) -> bool:
    """Whether the user's own prior sets this limit, by a parameter's range or by a constraint."""
    if not settings.table:
        return False
    lightest, heaviest = settings.chirp_mass_range or settings.default_ranges.chirp_mass
    usual = {
        "--chirp-mass-range": (lightest, heaviest, TIDAL_CHIRP_MASS_MAX),
        "--q-min": (settings.q_min or settings.default_ranges.mass_ratio_min,),
    }
    is_moved = flag in usual and not np.isclose(limit, usual[flag]).any()
    return is_moved or bool(settings.table.in_place_of(flag))


def _is_fixed(values: Array) -> bool:
    return bool(np.ptp(values) < 1e-6 * np.abs(values).max())


def _cut(
    check: Check, place: str, limit: float, flag: str, is_own: bool, settings: Settings
) -> Finding:
    """Only a limit that the user chose is harmless."""
    if _is_in_own_prior(flag, limit, settings):
        flag, is_own = "--prior", True
    owner = flag if is_own else f"the prior (see {flag})"
    row = rows.CUT_BY_OWN_LIMIT if is_own and not settings.strict_limits else check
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
        if owner:
            findings.append(check.found(f"the posterior is cut off at {place}, the end of {owner}"))
        else:
            is_own = edges[owner] in (settings.chirp_mass_range or ())
            findings.append(
                _cut(check, place, edges[owner], "--chirp-mass-range", is_own, settings)
            )
    check, least = rows.CUT_IN_MASS_RATIO, prior.mass_ratio_min
    is_own = bool(settings.q_min) or _is_in_own_prior("--q-min", least, settings)
    is_movable = settings.adapts and (settings.strict_limits or not is_own)
    allowed = check.threshold if is_movable else rows.RAILING
    share = edge_share(np.log(source.mass_ratio), weight, np.log(least), False)
    if share > allowed and not _is_fixed(source.mass_ratio):
        place = f"mass ratio {least:g}"
        findings.append(_cut(check, place, least, "--q-min", is_own, settings))
    return findings


def check_distance(source: Source, weight: Array, settings: Settings) -> list[Finding]:
    check, prior = rows.CUT_IN_DISTANCE, settings.inference_prior
    own = prior.marginals.get("distance")
    shares = {prior.distance_max: edge_share(source.distance, weight, prior.distance_max, True)}
    if own and own.low:
        shares[own.low] = edge_share(np.log(source.distance), weight, np.log(own.low), False)
    return [
        _cut(
            check, f"{limit:g} Mpc", limit, "--max-distance", bool(settings.max_distance), settings
        )
        for limit, share in shares.items()
        if share > check.threshold and not _is_fixed(source.distance)
    ]


def check_time(
    source: Source, weight: Array, prior: Prior, network: Network, primary: int
) -> list[Finding]:
    """The window bounds the geocentre time, so it can remove one side of the sky and leave the
    other looking whole. What counts is the farthest time that an arrival time allows."""
    if own := prior.marginals.get("time"):
        shares = [edge_share(source.time, weight, end, end > own.low) for end in prior.time_range]
        is_cut = max(shares) > rows.CUT_IN_TIME.threshold and not own.is_fixed
        return [
            rows.CUT_BY_OWN_LIMIT.found("the posterior is cut off in time, by --prior")
        ] * is_cut
    farthest = np.abs(network.arrival_times(source)[:, primary])
    farthest += np.linalg.norm(network.locations[primary])
    if edge_share(farthest, weight, prior.time_window, upper=True) <= rows.CUT_IN_TIME.threshold:
        return []
    message = (
        f"the posterior is cut off {prior.time_window:g} s from the GPS time: "
        "give a time nearer to the merger"
    )
    return [rows.CUT_IN_TIME.found(message)]


def check_edges(problem: Problem, outcome: Outcome) -> list[Finding]:
    settings, findings = problem.settings, []
    network, primary = problem.event.network, problem.triggers[0].louder
    for part in outcome.parts:
        source, weight = outcome.source[part.rows], outcome.columns["weight"][part.rows]
        findings += check_masses(source, weight, settings, part.limits)
        findings += check_distance(source, weight, settings)
        findings += check_time(source, weight, problem.prior, network, primary)
    return list(dict.fromkeys(findings))
