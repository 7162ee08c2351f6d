"""Array types, and batches: frozen dataclasses whose fields share their first axis."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def evenly_spread(count: int, dimensions: int) -> Array:
    """Points in the unit cube, from its centre on, by an additive recurrence.

    SciPy's low-discrepancy sequences would add half a second of imports to every inference.
    """
    root = 2.0
    for _ in range(60):  # Converges to the generalized golden ratio.
        root = (1 + root) ** (1 / (dimensions + 1))
    return (0.5 + np.arange(count)[:, None] * root ** -np.arange(1.0, dimensions + 1)) % 1


@dataclass(frozen=True)
class Batch:
    """Rows that are stored field by field. A field is an array, another batch, or None."""

    def columns(self) -> dict[str, Array]:
        """The fields that are not None."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    def __len__(self) -> int:
        return len(getattr(self, next(iter(self.__dataclass_fields__))))

    def __getitem__(self, rows: slice | Array) -> Self:
        return type(self)(**{name: column[rows] for name, column in self.columns().items()})

    @classmethod
    def concatenate(cls, batches: Sequence[Self]) -> Self:
        joined = {}
        for name in batches[0].columns():
            parts = [getattr(batch, name) for batch in batches]
            join = parts[0].concatenate if isinstance(parts[0], Batch) else np.concatenate
            joined[name] = join(parts)
        return cls(**joined)

    def to_matrix(self) -> Array:
        """One column per field, for a batch whose fields are all one-dimensional."""
        return np.column_stack(list(self.columns().values()))

    @classmethod
    def from_matrix(cls, matrix: Array) -> Self:
        return cls(*np.array(matrix.T, dtype=np.float64, order="C"))


Draw = TypeVar("Draw", bound=Batch)
