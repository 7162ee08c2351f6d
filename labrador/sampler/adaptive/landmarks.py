"""The check for lost modes.

Weights cannot show a mode that no draw has reached. So a survey that knows nothing of the proposal
leaves *landmarks*: the best points of each neighbourhood that it found. The draws have missed a
landmark if one draw there would hold a large share of all their weight.
"""

from dataclasses import dataclass

import numpy as np

from labrador.arrays import Array, Batch
from labrador.sampler.adaptive.mixture import neighbourhoods, whitened
from labrador.sampler.adaptive.pool import Pool
from labrador.sampler.adaptive.target import Chart, Parameters
from labrador.weighted import Integrals

_NEIGHBOURHOODS, _LEADERS = 48, 3
# A mode has a larger share of the tempered posterior than of the posterior, if it is a small one.
_POWER, _SIZE = 0.5, 150


@dataclass(frozen=True)
class Landmarks(Batch):
    points: Array  # (n, dimensions)
    log_target: Array  # ln(integral x prior), in the chart's coordinates.

    @classmethod
    def at(cls, chart: Chart, parameters: Parameters, integrals: Integrals) -> "Landmarks":
        points = chart.points(parameters)
        log_target = integrals.log_integral + chart.log_prior(points, parameters)
        return cls(points, log_target)[np.isfinite(log_target)]


def leading_rows(survey: Pool, rng: np.random.Generator) -> Array:
    """The rows of a survey to keep as landmarks, the best first."""
    weight = survey.tempered(_POWER, _SIZE)
    rows = np.flatnonzero(weight > 1e-3 * (weight @ weight))
    rows = rows[np.argsort(-survey.log_target[rows])]
    weight = weight[rows] / weight[rows].sum()
    members = neighbourhoods(whitened(survey.points[rows], weight)[0], weight, _NEIGHBOURHOODS, rng)
    return rows[(members & (np.cumsum(members, axis=1) <= _LEADERS)).any(axis=0)]
