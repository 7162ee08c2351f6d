"""Fitting boosted trees, as the counterweights and the unfolder both do."""

from typing import Any

import xgboost

from labrador.jobs.job import Progress
from labrador.neural.config import TreeSettings


def fit_trees(
    settings: TreeSettings,
    table: xgboost.DMatrix,
    threads: int,
    progress: Progress,
    **parameters: Any,
) -> xgboost.Booster:
    common = {"max_depth": settings.depth, "eta": settings.learning_rate, "nthread": threads}
    booster = xgboost.Booster(common | parameters, [table])
    for done in range(settings.rounds):
        booster.update(table, done)
        progress(done + 1, settings.rounds)
    return booster.reset()  # It lets go of the table.
