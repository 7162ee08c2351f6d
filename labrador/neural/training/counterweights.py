"""Counterweights: training toward one prior with simulations from another (section IV B).

Each simulation is weighted by prior / proposal. Those weights span decades, but any function of
the data alone may multiply them without changing the posterior that is learned. This module picks
exp(-lambda(d)) to level them:

    lambda(d) = alpha_1 mean(d) + alpha_2 deviation(d),

with the mean and the standard deviation of ln(prior / proposal) given the data, as trees predict
them. The two coefficients maximize the effective size of the training set.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xgboost
from scipy.optimize import minimize

from labrador.arrays import Array
from labrador.jobs.job import Progress
from labrador.neural.config import TreeSettings
from labrador.neural.training.run import Output, Work
from labrador.neural.training.trees import fit_trees
from labrador.weights import effective_size

# A leaf of few rows would tell their parameters apart, and lambda must see only the data.
_ROWS_PER_LEAF = 50


@dataclass(frozen=True)
class Counterweights:
    mean: xgboost.Booster  # Of the log prior ratio, given the data.
    variance: xgboost.Booster
    coefficients: Array  # The paper's alpha_1 and alpha_2.

    @classmethod
    def fit(
        cls,
        settings: TreeSettings,
        features: Array,
        log_prior_ratio: Array,
        threads: int,
        progress: Progress,
    ) -> Self:
        """`features` is (n, features), and `log_prior_ratio` is (n,)."""

        def regress(target: Array, objective: str, half: int) -> xgboost.Booster:
            return fit_trees(
                settings,
                xgboost.QuantileDMatrix(features, target, nthread=threads),
                threads,
                lambda done, total: progress(half * total + done, 2 * total),
                objective=objective,
                min_child_weight=_ROWS_PER_LEAF,
            )

        mean = regress(log_prior_ratio, "reg:squarederror", 0)
        squares = (log_prior_ratio - mean.inplace_predict(features)) ** 2
        variance = regress(squares + 1e-12, "reg:gamma", 1)  # A log link keeps it positive.
        moments = cls(mean, variance, np.zeros(2))._moments(features)
        best = minimize(
            lambda alpha: -np.log(effective_size(log_prior_ratio - moments @ alpha)),
            np.array([1.0, 0.5]),  # An alpha_1 of one takes out the mean.
            method="Nelder-Mead",
        )
        return cls(mean, variance, best.x)

    def _moments(self, features: Array) -> Array:
        deviation = np.sqrt(self.variance.inplace_predict(features))
        return np.column_stack([self.mean.inplace_predict(features), deviation]).astype(np.float64)

    def log_weight(self, features: Array, log_prior_ratio: Array) -> Array:
        return log_prior_ratio - self._moments(features) @ self.coefficients


def weigh_simulations(work: Work) -> Output:
    """The weights of each chunk, by its name."""
    settings = work.run.config.counterweights
    sample = work.run.first_rows(settings.rows)
    fitted = Counterweights.fit(
        settings, sample.features, sample.log_prior_ratio, work.threads, work.progress
    )
    log_weights: dict[str, Array] = {}
    notes: dict[str, Any] = {"coefficients": fitted.coefficients.tolist()}
    for label in ("validation", "training"):
        raw, levelled = [], []
        for name, rows in work.run.chunks(validation=label == "validation"):
            log_weights[name] = fitted.log_weight(rows.features, rows.log_prior_ratio)
            raw.append(rows.log_prior_ratio.astype(np.float64))
            levelled.append(log_weights[name])
        log_weight = np.concatenate(levelled)
        notes[label] = {
            "simulations": len(log_weight),
            "raw_efficiency": effective_size(np.concatenate(raw)) / len(log_weight),
            "efficiency": effective_size(log_weight) / len(log_weight),
        }
    # Both sets are scaled so that the mean weight in training is one.
    log_mean = np.logaddexp.reduce(log_weight) - np.log(len(log_weight))
    weights = {
        name: np.exp(logs - log_mean, dtype=np.float32) for name, logs in log_weights.items()
    }
    return weights, notes
