"""A reference posterior that owes nothing to the run that it checks.

The prior's chirp masses are cut into slices. Each is searched and sampled as if it were the whole
prior, with no model, and those with weight are cut again. The slices are then joined by their
evidences, so a mode is lost only if a run confined to its own narrow slice loses it too.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from labrador.analysis.result import standard_parameters
from labrador.errors import InputError
from labrador.sampler.method import refined
from labrador.search.triggers import find_triggers, noise_allowance, slice_of
from labrador.strain.observation import Observation
from labrador.weighted import Weighted
from labrador.weights import normalized, quantiles

HEAVY_SHARE, LIGHT_SHARE = 0.5, 0.002  # A slice with more is cut again; one with less is skipped.
CUTS = (0.1, 0.9)  # Quantiles of such a slice's own posterior.
LOST = 0.25  # In ln B: four times the error of a slice's first run.
SIZE = 6000  # The n_eff of the whole.
LOG_BANK = 20.0  # More than the log of any slice's number of templates.
# The search gives a third or a fourth detector any time, phase and amplitude, and a source cannot.
LOG_FREEDOM = 3.0
# Of the squared SNR above that of noise: what the search's templates may fail to recover.
UNRECOVERED, NOISE_SNR = 0.4, 6.0
# A first look at a slice has every way of finding a mode, and adapts only briefly. Its ln B can be
# low by this much.
ROUGH, LOG_ROUGHNESS = {"adapted_size": 50, "most_adapting": 2048, "reaches": (8.0,)}, 1.5
SEED = 10**6


def _bound(problem, span, triggers):
    """Above the ln B that a slice can add: as if one template's share of its sources within reach
    fitted as well as its best template does, from every direction and at every time."""
    (low, high), snr = problem.prior.chirp_mass_range, max(item.snr for item in triggers)
    volume = problem.prior.share_within(problem.detection.reach(np.array(span[1])) / snr)
    rank = max(triggers[0].rank, snr**2 / 2 - LOG_BANK)  # A rank understates a loud signal.
    noise = noise_allowance(NOISE_SNR, len(problem.event.detectors))
    rank += UNRECOVERED * max(snr**2 - noise**2, 0) / 2
    rank -= LOG_FREEDOM * max(len(problem.event.detectors) - 2, 0)
    return rank + np.log(volume * (span[1] ** 2 - span[0] ** 2) / (high**2 - low**2))


def _sample(problem, span, triggers, n_eff, rng):
    """Weighted as a part of the whole prior. Without `n_eff`, only enough for a rough ln B."""
    tuning = problem.tuning if n_eff else replace(problem.tuning, **ROUGH)
    size = {"n_eff": n_eff or 1, "max_draws": 30 * max(n_eff, 1000) if n_eff else 256}
    settings = replace(problem.settings, chirp_mass_range=span, **size)
    sliced = replace(problem, settings=settings, triggers=triggers, models=[], tuning=tuning)
    try:
        weighted = refined(sliced, rng).judged
    except InputError:
        return None
    low, high = problem.prior.chirp_mass_range
    share = (span[1] ** 2 - span[0] ** 2) / (high**2 - low**2)
    return replace(weighted, log_weight=weighted.log_weight + np.log(share))


def _edges(low, high):
    """The search's own, so that each slice is searched once."""
    inner = {slice_of(mass)[1] for mass in np.geomspace(low, high, 100)}
    return [low, *sorted(edge for edge in inner if 1.01 * low < edge < high / 1.01), high]


def exhaustive(problem):
    """The draws of all slices as one `Weighted`, and the most by which any passed its bound."""
    rng, observation = np.random.default_rng(SEED), Observation(problem.event)
    prior, slices = problem.prior, []
    for low, high in pairwise(_edges(*prior.chirp_mass_range)):
        inside, q_min = (low * 1.001, high / 1.001), min(prior.mass_ratio_min, 0.1)
        try:
            triggers = find_triggers(observation, prior.time_window, None, inside, q_min)
        except InputError:  # The data are too short for it.
            continue
        slices.append((_bound(problem, (low, high), triggers), (low, high), triggers))

    rough, total, excess = [], -np.inf, -np.inf
    for bound, span, triggers in sorted(slices, key=lambda item: -item[0]):
        if bound > total + np.log(LIGHT_SHARE) and (
            weighted := _sample(problem, span, triggers, 0, rng)
        ):
            rough.append((span, triggers, weighted.log_bayes_factor))
            total = np.logaddexp(total, weighted.log_bayes_factor)
            excess = max(excess, weighted.log_bayes_factor - bound)

    first = []
    for span, triggers, evidence in rough:
        size = max(int(SIZE * np.exp(evidence - total)), 100)
        size = 300 if size > HEAVY_SHARE * SIZE else size
        if evidence + LOG_ROUGHNESS > total + np.log(LIGHT_SHARE) and (
            weighted := _sample(problem, span, triggers, size, rng)
        ):
            first.append((span, triggers, weighted))
    total = np.logaddexp.reduce([weighted.log_bayes_factor for *_, weighted in first])

    parts = []
    for span, triggers, weighted in first:
        share = np.exp(weighted.log_bayes_factor - total)
        if share > HEAVY_SHARE:
            inner = quantiles(weighted.source.chirp_mass, normalized(weighted.log_weight), CUTS)
            spans = pairwise([span[0], *inner.tolist(), span[1]])
            sizes = SIZE * share * np.diff([0, *CUTS, 1])
            cuts = zip(spans, sizes.astype(int), strict=True)
            pieces = [_sample(problem, cut, triggers, size, rng) for cut, size in cuts]
            found = Weighted.of_parts([piece for piece in pieces if piece]).log_bayes_factor
            # A very narrow piece can miss the ridges of the slice's triggers. Sampling may lose
            # evidence but seldom invents it, so the whole slice is then the better reference.
            if found < weighted.log_bayes_factor - LOST:
                pieces = [_sample(problem, span, triggers, int(SIZE * share), rng)]
            parts += pieces
        elif weighted.n_eff < 0.8 * SIZE * share:
            parts.append(_sample(problem, span, triggers, int(SIZE * share), rng))
        else:
            parts.append(weighted)
    return Weighted.of_parts([part for part in parts if part]), excess


@dataclass(frozen=True)
class Difference:
    parameter: str  # Whose CDFs differ most.
    cdf: float
    log_bayes_factor: float

    @property
    def is_small(self):
        return self.cdf <= 0.08 and abs(self.log_bayes_factor) <= 0.15


def difference(result, reference):
    """Of a `Result` from the draws of `exhaustive`."""
    theirs, gaps = standard_parameters(reference.source, result.summary["gps"]), {}
    weights = np.append(result.samples["weight"], -normalized(reference.log_weight))
    for name, values in theirs.items():
        order = np.argsort(np.append(result.samples[name], values))
        gaps[name] = float(np.abs(np.cumsum(weights[order])).max())
    worst = max(gaps, key=gaps.get)
    return Difference(
        worst, gaps[worst], result.summary["log_bayes_factor"] - reference.log_bayes_factor
    )
