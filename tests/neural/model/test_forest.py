import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xgboost

from labrador.errors import InputError
from labrador.neural.model.bundle import DEFAULT_MODELS, PAPER_MODELS, Model
from labrador.neural.model.forest import Forest
from labrador.validation.injections import draw_injection


def xgboost_scores(trees, table, margins):
    booster = xgboost.Booster({"nthread": 1}, model_file=bytearray(trees))
    return booster.inplace_predict(table, predict_type="margin", base_margin=margins)


@pytest.fixture(scope="module")
def fitted():
    """Trees that have learnt to send missing values either way, and a table like theirs."""
    rng = np.random.default_rng(0)
    # With few distinct values, many rows lie exactly on a threshold.
    table = rng.normal(size=(2500, 5)).round(1).astype(np.float32)
    labels = (table[:, 0] * table[:, 1] > 0).astype(int) + (table[:, 2] + table[:, 3] > 0.5)
    table[rng.random(table.shape) < 0.05] = np.nan
    settings = {"objective": "multi:softprob", "num_class": 3, "max_depth": 5, "nthread": 1}
    booster = xgboost.train(settings, xgboost.DMatrix(table, labels), 8)
    return bytes(booster.save_raw("json")), table


@pytest.mark.parametrize("count", [1, 2, 2500])
def test_scores_are_xgboosts_with_missing_values_and_ties(fitted, count, rng):
    trees, table = fitted
    forest, margins = Forest.from_json(trees), rng.normal(size=(count, 3)).astype(np.float32)
    assert set(forest.missing_goes_left[forest.children[:, 0] > 0]) == {False, True}
    expected = xgboost_scores(trees, table[:count], margins)
    np.testing.assert_allclose(forest.scores(table[:count], margins), expected, atol=1e-5)


def test_scores_are_xgboosts_where_all_rows_share_a_threshold_or_a_missing_value(fitted):
    trees, table = fitted
    forest, margins = Forest.from_json(trees), np.zeros((200, 3), np.float32)
    for root in forest.roots:
        for shared in (forest.values[root], np.nan):
            rows = table[:200].copy()
            rows[:, forest.columns[root]] = shared
            expected = xgboost_scores(trees, rows, margins)
            np.testing.assert_allclose(forest.scores(rows, margins), expected, atol=1e-5)


@pytest.mark.parametrize("name", [*DEFAULT_MODELS, *PAPER_MODELS])
def test_a_shipped_model_draws_as_it_would_through_xgboost(name, monkeypatch, rng):
    model = Model.load(Path(name))
    posterior = draw_injection(model, rng).posterior
    ours = posterior.draw(1500, np.random.default_rng(0))
    monkeypatch.setattr(Forest, "scores", lambda _, *of: xgboost_scores(model.unfolder.trees, *of))
    theirs = posterior.draw(1500, np.random.default_rng(0))
    assert len(ours) > 100
    np.testing.assert_array_equal(ours.source.to_matrix(), theirs.source.to_matrix())
    np.testing.assert_allclose(ours.log_density, theirs.log_density, atol=1e-4)


def test_no_rows_have_no_scores(fitted):
    trees, table = fitted
    assert Forest.from_json(trees).scores(table[:0], np.zeros((0, 3))).shape == (0, 3)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("left_children", 0),  # A loop.
        ("left_children", 10**6),
        ("left_children", 10**30),
        ("right_children", -1),
        ("right_children", 1),  # The left one again.
        ("split_indices", 5),
        ("split_indices", -1),
        ("split_type", 1),  # On categories.
        ("split_conditions", "high"),
        ("split_conditions", None),
    ],
)
def test_nodes_that_are_no_tree_are_refused(fitted, key, value):
    document = json.loads(fitted[0])
    document["learner"]["gradient_booster"]["model"]["trees"][0][key][0] = value
    with pytest.raises(ValueError, match=r"nodes|wrong|convert"):
        Forest.from_json(json.dumps(document).encode())


@pytest.mark.parametrize("text", [b"", b"\x80", b"[]", b"{}", None])
def test_an_unfolder_with_other_trees_is_refused(fitted, text, rng):
    model = Model.load(Path("high-mass"))
    unfolder = replace(model.unfolder, trees=fitted[0] if text is None else text)
    with pytest.raises(InputError, match=r"unfolder\.json"):
        draw_injection(replace(model, unfolder=unfolder), rng).posterior.draw(10, rng)
