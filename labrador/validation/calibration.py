"""The weighted P-P test of the amortized posterior (section V B).

Injections follow table I and not the prior, so each is weighted by r = prior / proposal, times a
counterweight that depends on its data alone. The counterweight here is 1 / E[r | data], which gives
the largest effective size of any. Table I's bounds cut the posterior too, so only draws within them
are ranked.
"""

import numpy as np
from scipy.special import logsumexp
from scipy.stats import kstwo
from threadpoolctl import threadpool_limits

from labrador.arrays import Array
from labrador.model.source import SOURCE_PARAMETERS, Source
from labrador.neural.model.bundle import Model
from labrador.validation.efficiency import Row
from labrador.validation.injections import draw_injection, injection_generator, paper_proposal
from labrador.weights import effective_size, normalized

PARAMETERS = SOURCE_PARAMETERS
SIGNIFICANCE = 0.01  # For all the parameters together.

_WANTED, _BATCH, _MOST_BATCHES = 400, 600, 20


@threadpool_limits.wrap(1)
def rank_injection(model: Model, seed: int, index: int) -> Row:
    """The share of the posterior below the truth in each parameter, and the injection's weight."""
    rng, proposal = injection_generator(seed, index), paper_proposal(model.config)
    injection = draw_injection(model, rng)
    truth, batches = injection.source, [injection.source[:0]]
    while sum(map(len, batches)) < _WANTED and len(batches) <= _MOST_BATCHES:
        source = injection.posterior.draw(_BATCH, rng).source
        batches.append(source[proposal.contains(source)])
    draws = Source.concatenate(batches)

    def log_ratio(source: Source) -> Array:
        return proposal.prior.log_density(source) - proposal.log_density(source)

    below = np.sum(draws.to_matrix() < truth.to_matrix(), axis=0)
    # A model with no draw in range has failed, and that must count against it.
    levels = (below + rng.random(len(below))) / (len(draws) + 1) if len(draws) else 0.0 * below
    log_ratios = log_ratio(draws if len(draws) else truth)
    log_mean = logsumexp(log_ratios) - np.log(len(log_ratios))
    return {
        "levels": np.round(levels, 4).tolist(),
        "log_weight": round(float(log_ratio(truth)[0] - log_mean), 4),
    }


def weighted_ks(levels: Array, log_weight: Array) -> tuple[float, float]:
    """The distance of weighted levels from uniform, and its p-value at their effective size."""
    order = np.argsort(levels)
    weight = normalized(log_weight)[order]
    excess = np.cumsum(weight) - levels[order]
    distance = float(max(excess.max(), (weight - excess).max()))
    return distance, float(kstwo.sf(distance, max(round(effective_size(log_weight)), 1)))


def pp_test(rows: list[Row]) -> Row | None:
    if not rows:
        return None
    levels = np.array([row["levels"] for row in rows])
    log_weight = np.array([row["log_weight"] for row in rows])
    p_values = [weighted_ks(column, log_weight)[1] for column in levels.T]
    return {
        "count": len(rows),
        "n_eff": effective_size(log_weight),
        "p_values": dict(zip(PARAMETERS, p_values, strict=True)),
        "passes": min(p_values) > SIGNIFICANCE / len(PARAMETERS),
    }
