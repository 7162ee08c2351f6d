"""Boosted trees that XGBoost fitted, evaluated on the draws of one event.

Importing XGBoost takes longer than the draws, and it walks every tree once for each of them. But
most splits are on the event's features, which all of its draws share. So this module walks a tree
once for many draws, and enters only the branches that they can reach. A test holds it to XGBoost's
own scores.
"""

import json
from dataclasses import dataclass
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.kernels import kernel

_LEAF = -1  # XGBoost's mark, in place of a child.
_ROWS_AT_ONCE = 1024  # Keeps a column and the rows' places in the fastest cache.

_add_trees = kernel("add_trees")


@dataclass(frozen=True)
class Forest:
    """The nodes of all the trees, numbered through. A row below a threshold goes left."""

    roots: Array  # (trees,)
    classes: Array  # (trees,): the score that each adds to.
    children: Array  # (nodes, 2): left and right.
    columns: Array  # (nodes,): the one that each splits on.
    values: Array  # (nodes,): a threshold, or what a leaf adds. In single precision.
    missing_goes_left: Array  # (nodes,)
    n_columns: int
    n_classes: int

    @classmethod
    def from_json(cls, text: bytes) -> Self:
        """Of a model in XGBoost's JSON. Anything else is a ValueError."""
        try:
            learner = json.loads(text)["learner"]
            sizes, model = learner["learner_model_param"], learner["gradient_booster"]["model"]
            trees = model["trees"]

            def joined(key: str, kind: type) -> Array:
                return np.concatenate([np.array(tree[key], kind) for tree in trees])

            counts = np.array([len(tree["left_children"]) for tree in trees])
            roots = np.cumsum(counts) - counts
            within = np.column_stack([joined(f"{at}_children", int) for at in ("left", "right")])
            is_split = within[:, 0] != _LEAF
            forest = cls(
                roots=roots,
                classes=np.array(model["tree_info"], int),
                children=np.where(is_split[:, None], within + roots.repeat(counts)[:, None], _LEAF),
                columns=np.where(is_split, joined("split_indices", int), 0),
                values=joined("split_conditions", np.float32),
                missing_goes_left=joined("default_left", bool),
                n_columns=int(sizes["num_feature"]),
                n_classes=int(sizes["num_class"]),
            )
            if joined("split_type", int).any() or not forest._is_sound():
                raise ValueError("its nodes are not those of trees that split on numbers")
        except (KeyError, TypeError, OverflowError) as error:
            raise ValueError(f"it lacks a part, or has a wrong one: {error}") from error
        return forest

    def _is_sound(self) -> bool:
        """The kernel checks no index, and would follow a loop for ever."""
        count = len(self.children)
        entered = np.append(self.roots, self.children[self.children[:, 0] != _LEAF])
        ranges = (entered, count), (self.columns, self.n_columns), (self.classes, self.n_classes)
        return bool(
            self.classes.shape == self.roots.shape
            and self.values.shape == self.missing_goes_left.shape == (count,)
            and np.isfinite(self.values).all()
            and all(indices.min() >= 0 and indices.max() < end for indices, end in ranges)
            and len(np.unique(entered)) == len(entered)
        )

    def scores(self, table: Array, margins: Array) -> Array:
        """`margins`, (rows, classes), plus what the trees make of `table`, (rows, columns).

        It is in single precision, as XGBoost's is.
        """
        if table.shape[1] != self.n_columns or margins.shape != (len(table), self.n_classes):
            raise ValueError(
                f"its trees give {self.n_classes} scores from {self.n_columns} columns, "
                f"and not {margins.shape[1]} from {table.shape[1]}"
            )
        nodes = self.children, self.columns, self.values, self.missing_goes_left
        scores = np.empty(margins.shape, np.float32)
        for start in range(0, len(table), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            by_column, sums = (
                np.array(at[rows].T, np.float32, order="C") for at in (table, margins)
            )
            limits = by_column.min(axis=1), by_column.max(axis=1)
            _add_trees(self.roots, self.classes, *nodes, by_column, limits, sums)
            scores[rows] = sums.T
        return scores
