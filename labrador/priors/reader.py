"""bilby's priors as a `PriorTable`.

bilby runs each line of a prior file as Python. So this is the only module that gives it text, and
it takes only a file that the user has named. Everything else works from the table.
"""

import ast
import inspect
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import bilby
import numpy as np
from scipy.integrate import cumulative_trapezoid

from labrador import storage
from labrador.arrays import Array
from labrador.errors import InputError
from labrador.model.cosmology import astropy_cosmology
from labrador.priors.table import MOST_KNOTS, Entry, PriorTable, parameter_named
from labrador.text import read_text

_LONGEST_FILE = 2_000_000  # Characters.
_TAIL = 1e-9  # The probability that is left out at an end without a bound.
_UNPHYSICAL = 1e-3  # The probability that may lie beyond a parameter's limits, and is left out.
_TOLERANCE = 3e-4  # Of the density between two knots, relative to itself.
_LOW, _LOW_TOLERANCE = 1e-4, 0.01  # It is looser where the density is this far below its peak.
_NOTHING = 1e-15  # Of the peak.
_UNBOUNDED = 1e30  # JSON has no infinity.
_LEVELS = (np.arange(200) + 0.5) / 200
_LABELS = {"name", "latex_label", "unit"}


def _knots(prior: Any, low: float, high: float) -> tuple[Array, Array]:
    """Values between which the density is nearly linear, and the density at each."""
    values = np.append(np.linspace(low, high, 17), prior.rescale(_LEVELS.copy()))
    values = np.unique(np.clip(values, low, high))
    finest = max(1e-10 * (high - low), 4 * np.spacing(abs(high)))
    while len(values) <= MOST_KNOTS:
        middles = (values[1:] + values[:-1]) / 2
        ends, exact = (np.asarray(prior.prob(at), float) for at in (values, middles))
        allowed = np.maximum(
            _TOLERANCE * exact, _LOW_TOLERANCE * np.minimum(exact, _LOW * ends.max())
        )
        is_off = np.abs((ends[1:] + ends[:-1]) / 2 - exact) > allowed + _NOTHING * ends.max()
        if not (is_off := is_off & (np.diff(values) > finest)).any():
            held = np.flatnonzero(ends > _NOTHING * ends.max())
            rows = [0, -1] if np.ptp(ends) == 0 else slice(max(held[0] - 1, 0), held[-1] + 2)
            return values[rows], ends[rows]
        values = np.union1d(values, middles[is_off])
    raise ValueError(f"its density needs over {MOST_KNOTS} points")


def _spelling(prior: Any) -> dict[str, Any]:
    """The `kind` and `arguments` of an `Entry`, if it can hold them."""
    kind = type(prior)
    module = re.match(r"bilby\.(core|gw)\.prior", kind.__module__)
    given: dict[str, Any] = {
        key: getattr(prior, key, ...) for key in inspect.signature(kind).parameters
    }
    given = {key: value for key, value in given.items() if key not in _LABELS and value is not None}
    if "cosmology" in given:
        given |= {"cosmology": given["cosmology"].name, "name": prior.name}

    def is_plain(value: Any) -> bool:
        if isinstance(value, str):
            return bool(re.fullmatch(r"\w{1,64}", value))
        return isinstance(value, int | float) and bool(np.isfinite(value))

    if not module or not all(map(is_plain, given.values())):
        return {}
    plain = {key: v if isinstance(v, str | bool) else float(v) for key, v in given.items()}
    return {"kind": f"{module[0]}.{kind.__name__}", "arguments": plain}


def _entry(name: str, prior: Any) -> Entry:
    """Raises `ValueError` with the reason if there is none."""
    if hasattr(prior, "condition_func") or isinstance(prior, bilby.core.prior.JointPrior):
        raise ValueError("it depends on other parameters")
    _, least, most, period = parameter_named(name)
    if isinstance(prior, bilby.core.prior.DeltaFunction):
        peak = float(prior.peak)  # It may be a limit that was rounded up, as 3.1416 is.
        nearest = min(max(peak, least), most)
        return Entry([nearest if abs(peak - nearest) < 1e-4 else peak])
    ends = np.array([prior.minimum, prior.maximum], float)
    is_usable = np.isfinite(ends) & np.isfinite([prior.prob(end) for end in ends])
    ends = np.where(is_usable, ends, prior.rescale(np.array([_TAIL, 1 - _TAIL])))
    low, high = np.clip(ends, least, most)
    if not low < high or prior.cdf(high) - prior.cdf(low) < 1 - _UNPHYSICAL:
        raise ValueError(f"it must lie between {least:g} and {most:g}")
    values, densities = _knots(prior, low, high)
    # Some of bilby's densities are not normalized over a narrowed range, so its draws are the test.
    total, draws = np.trapezoid(densities, values), prior.rescale(_LEVELS.copy())
    grid = np.union1d(values, np.clip(draws, low, high))
    below = cumulative_trapezoid(np.interp(grid, values, densities), grid, initial=0) / total
    if not np.abs(np.interp(np.sort(draws), grid, below) - _LEVELS).max() < 0.02:
        raise ValueError("it has no density that its own draws follow")
    turns = (high - low) / period if period else 0
    if len(values) == 2 and turns > 1.5 and abs(turns - round(turns)) < 1e-3:  # As one turn is.
        return Entry([low, low + (high - low) / round(turns)], [round(turns) / (high - low)] * 2)
    return Entry(values.tolist(), (densities / total).tolist(), **_spelling(prior))


def table_of(priors: Mapping[str, Any], name: str) -> PriorTable:
    """From a `PriorDict`."""
    empty, parameters, constraints = PriorTable(name, {}, {}), {}, {}
    usual = getattr(priors, "default_conversion_function", None)
    if getattr(priors, "conversion_function", usual) != usual:
        raise empty.refusal("conversion_function", "must be left at bilby's default")
    for key, prior in priors.items():
        if isinstance(prior, int | float):
            prior = bilby.core.prior.DeltaFunction(prior)
        is_constraint = isinstance(prior, bilby.core.prior.Constraint)
        empty.check_name(key, is_constraint)
        if not isinstance(prior, bilby.core.prior.Prior):
            raise empty.refusal(key, f"is {prior!r:.40}, which is no number or prior of bilby's")
        if isinstance(prior.name, int | float):  # bilby takes a number too many for the name.
            raise empty.refusal(key, "has a number too many: write 0.5 and 5000, without commas")
        if is_constraint:
            ends = np.clip([prior.minimum, prior.maximum], -_UNBOUNDED, _UNBOUNDED)
            constraints[key] = ends.tolist()
            continue
        try:
            with np.errstate(all="ignore"):
                parameters[key] = _entry(key, prior)
        except (ValueError, TypeError, IndexError, NotImplementedError) as error:
            raise empty.refusal(key, f"has a prior that cannot be used: {error}") from error
    return PriorTable(name, parameters, constraints)


def _located(name: str) -> Path:
    """The file of this name, or else bilby_pipe's standard prior."""
    if (path := storage.user_path(name)).exists() or not re.fullmatch(r"\w+", name):
        return path
    if not ((package := find_spec("bilby_pipe")) and package.origin):
        raise InputError(
            f"--prior {name} is not lvk, paper or a file. For bilby_pipe's standard priors, "
            "install it: pip install bilby_pipe"
        )
    files = {file.stem: file for file in Path(package.origin).parent.glob("data_files/*.prior")}
    if name.lower() not in files:
        known = ", ".join(sorted(files))
        raise InputError(f"--prior {name} is not lvk, paper, a file, or one of {known}")
    return files[name.lower()]


@contextmanager
def _by_default(cosmology: str) -> Iterator[None]:
    """For the priors of distance that name none, as bilby_pipe does. bilby also logs nothing."""
    before, logger = bilby.gw.cosmology.get_cosmology(), bilby.core.utils.logger
    was_disabled, logger.disabled = logger.disabled, True
    bilby.gw.cosmology.set_cosmology(astropy_cosmology(cosmology))
    try:
        yield
    finally:
        bilby.gw.cosmology.set_cosmology(before)
        logger.disabled = was_disabled


def _assignment(line: str) -> tuple[str, str] | None:
    """The name and the prior in a line that is not blank or a comment.

    bilby's own parser would take `Uniform(0, 0.55` to end at 0.5, so Python's goes first.
    """
    # A label's backslashes are LaTeX's, and a web page's spaces may be of any kind.
    match ast.parse(" ".join(line.replace("\\", "\\\\").split())).body:
        case []:
            return None
        case [ast.Assign(_, ast.Tuple() | ast.Constant(str()))]:
            raise SyntaxError("quotes around it, or a stray comma")
        case [ast.Assign([ast.Name(key)], value)]:
            compile(ast.Expression(value), "", "eval")  # This refuses a repeated argument.
            return key, ast.unparse(value)
    raise SyntaxError("not an assignment")


def read_lines(path: Path, cosmology: str) -> dict[str, Any]:
    """bilby is given one line at a time, so that a fault has its line and none is passed over."""
    priors = {}
    for number, line in enumerate(read_text(path, _LONGEST_FILE).splitlines(), start=1):
        place = f"{path}, line {number}"
        try:
            if not (found := _assignment(line)):
                continue
        except (SyntaxError, ValueError, RecursionError) as error:
            reason = f"{line.strip()!r:.80} ({error.args[0]})"
            raise InputError(f"{place}: expected NAME = PRIOR on one line, not {reason}") from error
        key, text = found
        if key in priors:
            raise InputError(f"{place}: {key} has a prior already")
        try:
            with _by_default(cosmology):
                priors[key] = bilby.core.prior.PriorDict({key: text}).get(key, text)
        except Exception as error:  # The line is code, and can raise anything.
            reason = str(error).partition("\n")[0]
            raise InputError(f"{place}: bilby cannot read {key}: {reason:.200}") from error
    if not priors:
        raise InputError(f"{path} holds no prior")
    return priors


def read_prior(name: str, cosmology: str) -> PriorTable:
    path = _located(name)
    priors = read_lines(path, cosmology)
    return table_of(priors, path.name if path.name == Path(name).name else name)
