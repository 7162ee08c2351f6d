"""A test of one explanation of the published n_eff / N, which table I does not give.

Had the paper's simulations been uniform in the nominal SNR rho, and not in 1 / rho, their weights
would have been less even. Such a set can be had from ours: keep each simulation with a chance that
goes as rho^2, and divide its weight by that chance. It predicts all three published numbers.
"""

from collections.abc import Sequence

import numpy as np

from labrador.arrays import Array
from labrador.model.detectors import Network
from labrador.neural.config import Config
from labrador.neural.training.chunks import Rows
from labrador.neural.training.counterweights import Counterweights
from labrador.weights import effective_size
from replication.plan import Build

TABLE_I, UNIFORM_IN_SNR = "table I", "uniform in SNR"


def chance_of_keeping(config: Config, rows: Rows) -> Array:
    """Which turns table I's distribution into one that is uniform in the nominal SNR."""
    source, table = rows.source, config.proposal
    response = np.abs(Network.of((config.features.primary,)).response(source)[:, 0])
    snr = table.chirp_distance_scale * source.chirp_mass ** (5 / 6) * response / source.distance
    return np.asarray((snr / table.snr[1]) ** 2)


def thinned_efficiency(log_prior_ratio: Array, chance: Array) -> float:
    """The n_eff / N that thinning would leave. Using every row spares it the thinning's noise."""
    weight = np.exp(log_prior_ratio.astype(np.float64) - log_prior_ratio.max())
    return float(weight.sum() ** 2 / (np.sum(weight**2 / chance) * chance.sum()))


def _figures(config: Config, rows: Rows, chance: Array) -> dict[str, float]:
    """The counterweights are fitted to one half of the thinned set, and judged on each half.

    Trees level the rows that they were fitted to better than others, the more so the fewer those
    are. The paper fits them to its training set, and does not say to how much of it.
    """
    kept = np.random.default_rng(0).random(len(rows)) < chance
    features, log_ratio = rows.features[kept], rows.log_prior_ratio[kept] - np.log(chance[kept])
    half = len(log_ratio) // 2
    fitted = Counterweights.fit(
        config.counterweights, features[:half], log_ratio[:half], 1, lambda *_: None
    )
    levelled = fitted.log_weight(features, log_ratio)
    return {
        "simulations": len(log_ratio),
        "raw_efficiency": thinned_efficiency(rows.log_prior_ratio, chance),
        "fitted": effective_size(levelled[:half]) / half,
        "held_out": effective_size(levelled[half:]) / (len(levelled) - half),
    }


def figures_by_proposal(config: Config, rows: Rows) -> dict[str, dict[str, float]]:
    """Table I's set is thinned too, evenly, so that both fits have as many rows."""
    chance = chance_of_keeping(config, rows)
    return {
        TABLE_I: _figures(config, rows, np.full(len(rows), chance.mean())),
        UNIFORM_IN_SNR: _figures(config, rows, chance),
    }


def compare_proposals(build: Build, masses: str, chunks: Sequence[str]) -> None:
    run = build.run(masses)
    rows = Rows.concatenate([run.rows(chunk) for chunk in chunks])
    build.write(build.proposals(masses), {"proposals": figures_by_proposal(run.config, rows)})
