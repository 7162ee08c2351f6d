"""Reasons to doubt a posterior. Importance weights cannot see these, so they are looked for."""

from collections.abc import Mapping

import numpy as np

from labrador.arrays import Array
from labrador.physics.detectors import Network
from labrador.physics.prior import Prior
from labrador.physics.source import Source
from labrador.physics.weights import edge_share
from labrador.samplers.detection import DETECTION_THRESHOLD
from labrador.samplers.findings import EDGE_SHARE, Finding
from labrador.samplers.problem import Outcome, Problem
from labrador.samplers.weighted import Weighted
from labrador.search.triggers import Trigger, noise_allowance

_RAILING = 0.1  # For the mass ratio, whose posterior often has a harmless tail to its bound.
_NOISE_SNR = 8.5  # Noise alone rarely gives the search more.
_OVERFITTING = 12.0  # Log likelihood that the search's unphysical freedom can gain from noise.
_OVERFITTING_PER_DETECTOR = 4.0  # For each beyond two.
_OUTWEIGHED = 3.0  # In ln B. The sources too faint to hear add about one to a Bayes factor.


def check_signal(weighted: Weighted, statistic: float, trigger: Trigger) -> list[Finding]:
    """There must be a signal, and the draws must fit it about as well as the search did."""
    findings = []
    if statistic < DETECTION_THRESHOLD:
        findings.append(
            Finding(
                f"no signal was found: the detection statistic is {statistic:.1f}, "
                f"below {DETECTION_THRESHOLD:g}"
            )
        )
    elif weighted.log_bayes_factor < _OUTWEIGHED:
        message = (
            "the prior favours heavy and distant sources so strongly that noise alone is about as "
            "likely as this signal"
        )
        findings.append(Finding(message, disqualifies=False))
    found, reached = trigger.snr**2 / 2, weighted.log_likelihood.max()
    n_detectors = len(trigger.expansions)
    allowed = _OVERFITTING + _OVERFITTING_PER_DETECTOR * max(n_detectors - 2, 0) + 0.02 * found
    if trigger.snr > noise_allowance(_NOISE_SNR, n_detectors) and found - reached > allowed:
        findings.append(
            Finding(
                f"the search found an SNR of {trigger.snr:.1f} near chirp mass "
                f"{trigger.chirp_mass:.3g}, but no draw fits better than "
                f"{np.sqrt(2 * max(reached, 0)):.1f}: the source may be outside the range of the "
                "prior or the model"
            )
        )
    return findings


def check_masses(
    source: Source,
    weight: Array,
    prior: Prior,
    range_was_chosen: bool,
    limits: Mapping[str, tuple[float, float]],
) -> list[Finding]:
    """A posterior that reaches an edge is cut there. Only an edge the user chose is harmless.

    `limits` are the method's own ranges of chirp mass, by what to call them.
    """
    findings = []
    own = "--chirp-mass-range" if range_was_chosen else "the prior (see --chirp-mass-range)"
    ranges = {own: prior.chirp_mass_range, **limits}
    for upper in (False, True):
        edges = {name: span[upper] for name, span in ranges.items()}
        owner = (min if upper else max)(edges, key=edges.__getitem__)
        if edge_share(source.chirp_mass, weight, edges[owner], upper) > EDGE_SHARE:
            message = f"the posterior is cut off at chirp mass {edges[owner]:g}, the end of {owner}"
            findings.append(Finding(message, disqualifies=not (range_was_chosen and owner == own)))
    if (
        edge_share(np.log(source.mass_ratio), weight, np.log(prior.mass_ratio_min), False)
        > _RAILING
    ):
        message = f"the posterior is cut off at mass ratio {prior.mass_ratio_min:g} (see --q-min)"
        findings.append(Finding(message, disqualifies=False))
    return findings


def check_extrinsic(
    source: Source,
    weight: Array,
    prior: Prior,
    network: Network,
    primary: int,
    distance_was_chosen: bool,
) -> list[Finding]:
    findings = []
    if edge_share(source.distance, weight, prior.distance_max, upper=True) > EDGE_SHARE:
        owner = "--max-distance" if distance_was_chosen else "the prior (see --max-distance)"
        message = f"the posterior is cut off at {prior.distance_max:g} Mpc, the end of {owner}"
        findings.append(Finding(message, disqualifies=not distance_was_chosen))
    # The window bounds the geocentre time, so it can remove one side of the sky and leave the
    # other looking whole. What counts is the farthest time that an arrival time allows.
    farthest = np.abs(network.arrival_times(source)[:, primary])
    farthest += np.linalg.norm(network.locations[primary])
    if edge_share(farthest, weight, prior.time_window, upper=True) > EDGE_SHARE:
        findings.append(
            Finding(
                f"the posterior is cut off {prior.time_window:g} s from the GPS time: "
                "give a time nearer to the merger"
            )
        )
    return findings


def check_edges(problem: Problem, outcome: Outcome) -> list[Finding]:
    settings, prior, findings = problem.settings, problem.prior, []
    has_range, has_distance = bool(settings.chirp_mass_range), bool(settings.max_distance)
    network, primary = problem.event.network, problem.triggers[0].louder
    for part in outcome.parts:
        source, weight = outcome.source[part.rows], outcome.columns["weight"][part.rows]
        findings += check_masses(source, weight, prior, has_range, part.limits)
        findings += check_extrinsic(source, weight, prior, network, primary, has_distance)
    return list(dict.fromkeys(findings))
