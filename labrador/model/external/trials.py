"""Finding out what a model's signals depend on, by making a few of them."""

import os
import re
import tempfile
import warnings
from collections.abc import Mapping
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.model.external.domains import DATA_ADVICE
from labrador.model.external.generators import Grid, LalGenerator, SourceModel
from labrador.model.external.models import Model
from labrador.model.naming import calls_of
from labrador.model.source import EXTRINSIC, IN_PLANE, make_binary
from labrador.workers import processes


class _Trial(NamedTuple):
    chirp_mass: float
    grid: Grid


# The light one is for neutron stars, and for an inspiral that ends before a heavy binary's band.
_HEAVY, _LIGHT = _Trial(28, Grid(0.25, 20, 1024, 20)), _Trial(1.6, Grid(0.25, 150, 8192, 150))
_TRIED = {"lambda_2": 500.0, "eccentricity": 0.1, "mean_per_ano": 1.0}
_SPIN, _TURN = 0.1, 0.7  # The second is in radians of orbital phase.
_NO_CHANGE, _NO_HIGHER_MODES = 1e-6, 0.02  # Of the amplitude.


class _Failure(InputError):
    pass


def _made(model: Model, trial: _Trial, values: Mapping[str, float], phase: float = 0.0) -> Array:
    spin = _SPIN * ("chi_1" not in model.domain.zeros)
    aligned = np.array([[trial.chirp_mass], [0.5], [spin], [0]])
    tilt = np.array([[spin], [0], [0], [0]])
    binary = make_binary(
        *aligned, **dict(zip(IN_PLANE, tilt, strict=True)) if model.precesses else {}
    )
    place = dict.fromkeys(EXTRINSIC, 0.0) | {
        "distance": 100,
        "cos_inclination": 0.5,
        "phase": phase,
    }
    source = binary.placed(**{name: np.array([value], float) for name, value in place.items()})
    (call,) = calls_of(source, trial.grid.reference)
    try:
        with warnings.catch_warnings(action="ignore"):
            strain = model.generator(call | dict(values), trial.grid)
    except InputError:
        raise
    except Exception as error:  # It is another's code, and can raise anything.
        raise _Failure(f"{type(error).__name__}: {error}") from error
    strain = strain[:, round(trial.grid.start / trial.grid.step) :]
    if not (np.isfinite(strain).all() and strain.any()):
        raise _Failure("it is zero or not finite")
    return strain


def _change(first: Array, second: Array) -> float:
    return float(np.linalg.norm(first - second) / np.linalg.norm(first))


def _with_traits(model: Model, values: dict[str, float]) -> Model:
    values |= {"lambda_1": 0.0, "lambda_2": _TRIED["lambda_2"]} if model.is_of_stars else {}
    try:
        before = _made(model, trial := _LIGHT if model.is_of_stars else _HEAVY, values)
    except _Failure as error:
        try:
            before = _made(model, trial := _LIGHT, values)
        except _Failure:
            raise error from None
    turned = np.abs(_made(model, trial, values, _TURN))
    model = replace(model, has_higher_modes=_change(np.abs(before), turned) > _NO_HIGHER_MODES)
    if isinstance(model.generator, SourceModel):
        return model
    found = []
    for name in [name for name in _TRIED if name not in values]:
        with suppress(_Failure):
            if (
                _change(before, after := _made(model, trial, values | {name: _TRIED[name]}))
                > _NO_CHANGE
            ):
                found.append(name)
                values[name], before = _TRIED[name], after
    further = tuple(name for name in found if name != "lambda_2")
    return replace(
        model,
        takes_tides="lambda_2" in values,
        further=further,
        required=further,
        is_given_at_start=model.is_given_at_start or bool(further),  # As every eccentric one is.
    )


def _apart(model: Model, messages: str) -> Model:
    """In a process of its own, whose standard error goes to that file."""
    os.dup2(os.open(messages, os.O_WRONLY), 2)
    return _with_traits(model, {})


@cache
def tried(model: Model, values: tuple[tuple[str, float], ...]) -> Model:
    """With all its traits. A source model needs `values` for its own parameters.

    LAL names a missing data file only on standard error, and some of its models then crash.
    """
    with tempfile.NamedTemporaryFile() as file:
        try:
            if not isinstance(model.generator, LalGenerator):
                return _with_traits(model, dict(values))
            with processes(1) as pool:
                return pool.submit(_apart, model, file.name).result()
        except (_Failure, BrokenProcessPool) as error:
            said = Path(file.name).read_text(errors="replace")
            reason = str(error) if isinstance(error, _Failure) else "LAL crashed."
    if missing := re.search(r"[\w.+-]+\.(h5|hdf5|dat)\b", said):
        raise InputError(f"--waveform {model.name} needs the data file {missing[0]}: {DATA_ADVICE}")
    first = re.sub(r"^XLAL Error[^)]*\):", "", said).strip().partition("\n")[0]
    reason = " ".join(f"{reason} {first}".split())
    raise InputError(f"--waveform {model.name} could not make a trial waveform ({reason:.300})")
