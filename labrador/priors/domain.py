"""A prior, fitted to the parameters and the domain of another library's model."""

from dataclasses import replace
from math import pi
from typing import TYPE_CHECKING

from labrador.errors import InputError
from labrador.priors.table import Entry, PriorTable

if TYPE_CHECKING:
    from labrador.model.external.models import Model

_UP_TO = {"eccentricity": 0.4, "mean_per_ano": 2 * pi}  # By default each is uniform from zero.


def _uniform_to(most: float) -> Entry:
    ends: dict[str, bool | float | str] = {"minimum": 0.0, "maximum": most}
    return Entry([0.0, most], [1 / most] * 2, "bilby.core.prior.Uniform", ends)


def for_model(table: PriorTable | None, model: "Model") -> PriorTable | None:
    """With defaults for the model's own parameters, and cut to its domain. Without a `table` of the
    user's there is none unless the model calls for one."""
    domain = model.domain
    if not (domain.zeros or domain.limits or model.required):
        return table
    table = table or PriorTable("lvk", {}, {})
    parameters, constraints = dict(table.parameters), dict(table.constraints)
    for name in model.required:
        if name not in parameters and name not in _UP_TO:
            raise InputError(f"{model.name} has the parameter {name}: give it a prior")
        parameters[name] = parameters.get(name) or _uniform_to(_UP_TO[name])
    for name in domain.zeros:
        body = name[-1]
        same = [name]
        if name.startswith("chi"):
            same += [f"a_{body}", f"tilt_{body}", f"cos_tilt_{body}"]
        for key in table.among(*same):
            if not parameters[key].is_fixed or (parameters[key].values[0] and "tilt" not in key):
                raise table.refusal(key, f"must be left out or zero for {model.name}")
            del parameters[key]
        parameters[name] = Entry([0.0])
    for name, (low, high) in domain.limits.items():
        least, most = constraints.get(name, (low, high))
        constraints[name] = [max(low, least), min(high, most)]
    return replace(table, parameters=parameters, constraints=constraints)


def cuts_described(model: "Model") -> str:
    """Empty if there are none."""
    limits = (f"{name} from {a:.3g} to {b:.3g}" for name, (a, b) in model.domain.limits.items())
    return ", ".join([*(f"{name} = 0" for name in model.domain.zeros), *limits])
