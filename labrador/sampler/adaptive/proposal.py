"""Weighted draws of one proposal."""

from collections.abc import Callable
from functools import partial

import numpy as np

from labrador.arrays import Array
from labrador.sampler.adaptive.target import Chart, Integral, Parameters, Spread
from labrador.weighted import Integrals, Weighted
from labrador.workers import each, with_streams

_MOST_AT_ONCE = 16_384  # Points. It bounds the memory.
_MOST_PER_DRAW = 200  # Proposals for each one that the prior allows. It bounds the time.
_SHARE = 1024  # Points on one core, at most.


def _inside(
    chart: Chart, spread: Spread, count: int, rng: np.random.Generator
) -> tuple[Array, Parameters, Array]:
    """Of `count` proposals, those within the prior: their points, parameters and places."""
    drawn = spread.draw(count, rng)
    standing = np.flatnonzero(~np.isnan(drawn[:, 0]))
    named = chart.parameters(drawn[standing])
    inside = np.flatnonzero(chart.contains(named))
    return drawn[standing[inside]], named[inside], standing[inside]


def propose(
    chart: Chart, spread: Spread, count: int, rng: np.random.Generator
) -> tuple[Array, Parameters, int]:
    """Up to `count` points within the prior, their parameters, and how many were proposed."""
    points, parameters = [], []
    n_kept = n_proposed = 0
    while n_kept < count and n_proposed < _MOST_PER_DRAW * count + _MOST_AT_ONCE:
        expected = (count - n_kept) * (n_proposed + 1) / (n_kept + 1)
        total = int(min(1.2 * expected + 16, _MOST_AT_ONCE))
        size = total // (n_shares := 2 * (total // (2 * _SHARE) + 1))
        items = with_streams([(size,)] * n_shares, rng)
        for drawn, named, places in each(partial(_inside, chart, spread), items):
            if wanted := count - n_kept:
                points.append(drawn[:wanted])
                parameters.append(named[:wanted])
                n_kept += len(points[-1])
                n_proposed += int(places[wanted - 1]) + 1 if n_kept == count else size
    return np.concatenate(points), parameters[0].concatenate(parameters), n_proposed


def _weighted(
    chart: Chart,
    spread: Spread,
    count: int,
    rng: np.random.Generator,
    integrate: Callable[[Parameters, Array, float], Integrals],
) -> Weighted:
    """`count` evaluations of the integral. A point outside the prior costs none.

    `integrate` is also given ln(prior / proposal), and the proposals for each of those points.
    """
    points, parameters, n_proposed = propose(chart, spread, count, rng)
    if not len(points):
        return Weighted(parameters, np.empty(0), np.empty(0), 0, n_proposed, points=points)
    log_ratio = chart.log_prior(points, parameters) - np.log(spread.density(points))
    drawn = integrate(parameters, log_ratio, n_proposed / len(points))
    log_weight = drawn.log_integral + log_ratio
    n_spared = 0 if drawn.is_spared is None else int(drawn.is_spared.sum())
    counts = len(drawn) - n_spared, n_proposed, int(drawn.has_failed.sum())
    weighted = Weighted(drawn.source, drawn.log_likelihood, log_weight, *counts, points)
    return weighted.only(np.isfinite(log_weight))


def teaching_draws(
    chart: Chart, spread: Spread, integral: Integral, count: int, rng: np.random.Generator
) -> Weighted:
    """For adapting: the integral learns from them."""

    def integrate(parameters: Parameters, log_ratio: Array, _: float) -> Integrals:
        drawn = integral.recording(parameters, rng)
        integral.learn(drawn.log_integral + log_ratio)
        return drawn

    return _weighted(chart, spread, count, rng, integrate)


def reported_draws(
    chart: Chart,
    spread: Spread,
    integral: Integral,
    count: int,
    rng: np.random.Generator,
    log_evidence: float,
) -> Weighted:
    """`log_evidence` is a guess, which tells the integral what a typical weight is."""

    def integrate(parameters: Parameters, log_ratio: Array, proposals: float) -> Integrals:
        return integral(parameters, rng, log_evidence + np.log(proposals) - log_ratio)

    return _weighted(chart, spread, count, rng, integrate)
