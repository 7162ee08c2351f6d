"""Importance-weighted draws, and drawing until there are enough of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, Self

import numpy as np
from scipy.special import logsumexp

from labrador.arrays import Array, Batch, Draw
from labrador.progress import Listener, silent
from labrador.weights import effective_size, evenly_weighted_rows, normalized

BATCH = 4096  # Draws between looks at the effective sample size.


@dataclass(frozen=True)
class Integrals(Batch, Generic[Draw]):
    """One row for each binary. Without a finite `log_integral`, its extrinsic draw is void."""

    source: Draw  # The binary, with one draw of the parameters that were integrated over.
    log_likelihood: Array  # Of `source`.
    log_integral: Array  # An unbiased estimate, and the weight that goes with `source`.
    has_failed: Array  # Whether the waveform could not be made. Its likelihood is then zero.
    is_spared: Array | None = None  # Whether it was given no weight, and no costly waveform.


@dataclass(frozen=True)
class Weighted(Generic[Draw]):
    """The draws of non-zero weight. The mean weight of all `n_proposed` is the Bayes factor."""

    source: Draw
    log_likelihood: Array
    log_weight: Array  # ln(likelihood x prior / proposal)
    n_draws: int  # What an efficiency is counted against.
    n_proposed: int
    n_failed: int = 0  # Of `n_draws`: those whose waveform could not be made.
    points: Array | None = None  # In the chart that they were drawn in, if there was one.

    @classmethod
    def join(cls, batches: list[Self]) -> Self:
        points = [batch.points for batch in batches if batch.points is not None]
        return cls(
            batches[0].source.concatenate([batch.source for batch in batches]),
            np.concatenate([batch.log_likelihood for batch in batches]),
            np.concatenate([batch.log_weight for batch in batches]),
            sum(batch.n_draws for batch in batches),
            sum(batch.n_proposed for batch in batches),
            sum(batch.n_failed for batch in batches),
            np.vstack(points) if len(points) == len(batches) else None,
        )

    @classmethod
    def of_parts(cls, parts: list[Self]) -> Self:
        """From draws of parts of the prior that do not overlap. Their evidences add."""
        total = sum(part.n_proposed for part in parts)
        return cls.join(
            [
                replace(p, log_weight=p.log_weight + np.log(total / p.n_proposed), points=None)
                for p in parts
            ]
        )

    def only(self, rows: Array) -> Self:
        """With no weight in the other rows."""
        return replace(
            self,
            source=self.source[rows],
            log_likelihood=self.log_likelihood[rows],
            log_weight=self.log_weight[rows],
            points=None if self.points is None else self.points[rows],
        )

    def representatives(self, count: int) -> Self:
        """Up to `count` draws, spread evenly in posterior weight."""
        return self.only(np.unique(evenly_weighted_rows(normalized(self.log_weight), count)))

    @property
    def n_eff(self) -> float:
        return effective_size(self.log_weight)

    @property
    def best(self) -> Draw:
        return self.source[np.argmax(self.log_likelihood, keepdims=True)]

    @property
    def log_bayes_factor(self) -> float:
        """Of signal against noise."""
        return float(logsumexp(self.log_weight) - np.log(self.n_proposed))

    @property
    def log_bayes_factor_error(self) -> float:
        return float(np.sqrt(max(1 / self.n_eff - 1 / self.n_proposed, 0)))


def draw_until(
    draw: Callable[[int], Weighted],
    n_eff: float,
    min_draws: int,
    max_draws: int,
    patience: int,
    is_hopeless: Callable[[Weighted], bool],
    batch: int = BATCH,
    progress: Listener = silent,
) -> Weighted:
    """Draw until the effective sample size is `n_eff`, or `max_draws` are spent.

    Without a signal no number of draws converges, so a run ends if it is hopeless after `patience`
    draws, or after any doubling of that.
    """
    batches, spent = [], 0
    log_sum = log_square_sum = -np.inf
    while spent < max_draws:
        count = min(batch, max_draws - spent)
        batches.append(draw(count))
        spent += count
        if len(log_weight := batches[-1].log_weight):
            log_sum = np.logaddexp(log_sum, logsumexp(log_weight))
            log_square_sum = np.logaddexp(log_square_sum, logsumexp(2 * log_weight))
            done = np.exp(2 * log_sum - log_square_sum) / n_eff
            progress("Drawing", min(done, spent / max(min_draws, 1)))
            if spent >= min_draws and done >= 1:
                break
        if spent >= patience:
            if is_hopeless(Weighted.join(batches)):
                break
            patience = 2 * spent
    return Weighted.join(batches)
