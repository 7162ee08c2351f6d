"""Fitting the unfolder's trees to a run's simulations."""

import math
from typing import Any

import numpy as np
import xgboost

from labrador.arrays import Array
from labrador.neural.coordinates.folding import N_LABELS, fold
from labrador.neural.coordinates.transform import Transform
from labrador.neural.model.unfolder import Unfolder, n_classes, tree_inputs
from labrador.neural.training.chunks import Rows
from labrador.neural.training.run import Output, Work
from labrador.neural.training.thinning import thinned
from labrador.neural.training.trees import fit_trees

_VALIDATION_ROWS = 50_000  # They give a figure for the record, and steer nothing.


def fit_unfolder(work: Work) -> Output:
    run, settings = work.run, work.run.config.unfolder
    transform = Transform.of(run.representation)

    def described(rows: Rows) -> tuple[tuple[Any, ...], Array]:
        folded, labels = fold(transform.forward(rows.source, rows.pose, rows.features))
        rescaled, _ = run.rescaler.forward(folded, rows.features)
        return (folded, rescaled, rows.features, rows.pose), labels

    rows = run.first_rows(settings.rows)
    weight = run.first_weights(len(rows))
    if settings.thinning > 1:
        kept, weight = thinned(weight, math.ceil(len(rows) / settings.thinning), offset=0.5)
        rows = rows[kept]
    arguments, labels = described(rows)
    table, margins = tree_inputs(settings, transform, *arguments)
    matrix = xgboost.QuantileDMatrix(
        table,
        labels % n_classes(settings),
        weight=weight,
        base_margin=margins,
        nthread=work.threads,
    )
    booster = fit_trees(
        settings,
        matrix,
        work.threads,
        work.progress,
        objective="multi:softprob",
        num_class=n_classes(settings),
        min_child_weight=10,  # No leaf is fitted to a handful of simulations.
    )
    trees = bytes(booster.save_raw("json"))

    arguments, labels = described(run.first_rows(_VALIDATION_ROWS, validation=True))
    chances = Unfolder(settings, transform, trees).probabilities(*arguments)
    surprise = -np.log(chances[np.arange(len(labels)), labels])
    weight = run.first_weights(len(labels), validation=True)
    notes = {
        "validation_loss": float(np.average(surprise, weights=weight)),
        "loss_of_guessing": float(np.log(N_LABELS)),
        "xgboost": xgboost.__version__,
    }
    return {"trees": np.frombuffer(trees, dtype=np.uint8)}, notes
