"""Array types, and batches: frozen dataclasses whose fields share their first axis."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True)
class Batch:
    """Rows that are stored field by field."""

    def columns(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: slice | Array) -> Self:
        return type(self)(**{name: column[rows] for name, column in self.columns().items()})

    @classmethod
    def concatenate(cls, batches: Sequence[Self]) -> Self:
        return cls(
            **{
                field.name: np.concatenate([getattr(batch, field.name) for batch in batches])
                for field in fields(cls)
            }
        )

    def to_matrix(self) -> Array:
        """One column per field, for a batch whose fields are all one-dimensional."""
        return np.column_stack(list(self.columns().values()))

    @classmethod
    def from_matrix(cls, matrix: Array) -> Self:
        return cls(*np.array(matrix.T, dtype=np.float64, order="C"))
