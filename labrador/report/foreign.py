"""bilby's and PESummary's files, as results to compare with.

They are read as plain JSON, HDF5 or text. Those libraries' own readers run a file's priors as code.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from labrador import storage, text
from labrador.analysis.result import Result
from labrador.arrays import Array
from labrador.errors import InputError
from labrador.model.spins import precession_spin
from labrador.number_table import read_table
from labrador.report.parameters import PARAMETERS

_KIND = "bilby or PESummary file"
_LONGEST = 2_000_000_000  # Characters. bilby's JSON holds every nested sample too.


def _plain(value: Any) -> Any:
    """An entry of either kind of file, as a number or a text."""
    value = np.ravel(value[()] if isinstance(value, h5py.Dataset) else value)
    value = value.tolist()[0] if len(value) == 1 else None
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _entry(tree: Any, *paths: str) -> Any:
    """At the first of these paths that it has."""
    for path in paths:
        node = tree
        for key in path.split("/"):
            node = node.get(key) if isinstance(node, Mapping) else None
        if node is not None:
            return _plain(node)
    return None


def _number(tree: Any, *paths: str) -> float | None:
    value = _entry(tree, *paths)
    return float(value) if isinstance(value, int | float) and np.isfinite(value) else None


def _completed(given: dict[str, Array]) -> dict[str, Array]:
    """With those of our columns that a file may have in another form."""
    found = dict(given)
    for name in ("theta_jn", "tilt_1", "tilt_2"):
        if f"cos_{name}" in found:
            found.setdefault(name, np.arccos(found[f"cos_{name}"]))
    if found.keys() >= {"mass_1", "mass_2"}:
        q = found.setdefault("mass_ratio", found["mass_2"] / found["mass_1"])
        found.setdefault("chirp_mass", found["mass_1"] * q**0.6 / (1 + q) ** 0.2)
    if found.keys() >= {"chirp_mass", "mass_ratio"}:
        q = found["mass_ratio"]
        found.setdefault("mass_1", found["chirp_mass"] * (1 + q) ** 0.2 / q**0.6)
        found.setdefault("mass_2", found["mass_1"] * q)
    if found.keys() >= {"mass_ratio", "a_1", "a_2", "tilt_1", "tilt_2"}:
        spins = [found[f"a_{body}"] * np.exp(1j * found[f"tilt_{body}"]) for body in "12"]
        found = {f"chi_{body}": spin.real for body, spin in zip("12", spins, strict=True)} | found
        chi_p = precession_spin(found["mass_ratio"], spins[0].imag, spins[1].imag)
        found.setdefault("chi_p", chi_p.round(12))  # sin(pi) is not zero.
    if found.keys() >= {"mass_ratio", "chi_1", "chi_2"}:
        q = found["mass_ratio"]
        found.setdefault("chi_eff", (found["chi_1"] + q * found["chi_2"]) / (1 + q))
    return found


def _result(columns: Mapping[str, Any], method: str, tree: Any) -> Result:
    """Its summary has only what `comparison` asks for."""
    real = {name: x for name in columns if (x := np.asarray(columns[name])).dtype.kind in "fiu"}
    real = {name: x.astype(float) for name, x in real.items() if x.ndim == 1 and len(x)}
    if len(lengths := {*map(len, real.values())}) != 1:
        raise ValueError("it has no columns of samples of one length")
    weight = real.pop("weights", real.pop("weight", np.ones(min(lengths))))
    if not (weight.min() >= 0 and 0 < weight.sum() < np.inf):
        raise ValueError("its weights are not all finite and positive")
    samples = {k: x for k, x in _completed(real).items() if np.isfinite(x).all() and np.ptp(x)}
    ours = _entry(tree, "meta_data/labrador_json")
    summary = {
        "method": method,
        "trusted": json.loads(ours)["trusted"] if isinstance(ours, str) else True,
        "n_draws": len(weight),
        "n_eff": None,
        "gps": float(np.median(real["geocent_time"])) if "geocent_time" in real else None,
        "waveform": {
            "approximant": _entry(
                *(tree, "meta_data/likelihood/waveform_arguments/waveform_approximant"),
                *("approximant", "meta_data/meta_data/approximant"),
            ),
            "reference_frequency": _number(
                *(tree, "meta_data/likelihood/waveform_arguments/reference_frequency"),
                "meta_data/meta_data/f_ref",
            ),
        },
        "log_bayes_factor": _number(tree, "log_bayes_factor", "meta_data/sampler/ln_bayes_factor"),
        "log_bayes_factor_error": (
            _number(tree, "log_evidence_err", "meta_data/sampler/ln_evidence_error") or 0.0
        ),
        "log_noise_evidence": _number(
            tree, "log_noise_evidence", "meta_data/sampler/ln_noise_evidence"
        ),
    }
    return Result(samples | {"weight": weight / weight.sum()}, summary)


def _columns(table: Any) -> Mapping[str, Any]:
    """Of PESummary's `posterior_samples`."""
    if isinstance(table, h5py.Dataset):
        rows = table[()]
        return {name: rows[name] for name in rows.dtype.names}
    names = [_plain(name) for name in table["parameter_names"]]
    return dict(zip(names, map(list, zip(*table["samples"], strict=True)), strict=True))


def _analyses(tree: Any) -> dict[str, Result]:
    if "posterior" in tree:
        table = tree["posterior"]
        return {"": _result(table.get("content", table), "bilby", tree)}
    found = {
        label: _result(_columns(node["posterior_samples"]), "PESummary", node)
        for label, node in tree.items()
        if isinstance(node, Mapping) and "posterior_samples" in node
    }
    if not found:
        raise ValueError("it has neither a `posterior` nor an analysis with `posterior_samples`")
    return found


def read_foreign(path: Path) -> dict[str, Result]:
    """The analyses of a PESummary file by their labels. Any other file's has the label ""."""
    with storage.reading(path, _KIND):
        if h5py.is_hdf5(path):
            with h5py.File(path) as file:
                return _analyses(file)
        if path.suffix in (".pkl", ".pickle"):
            raise InputError(f"{path} is a pickle, which runs code: save it as JSON or HDF5")
        if text.opening(path).startswith("{"):
            return _analyses(json.loads(text.read_text(path, _LONGEST)))
        if not (headers := (table := read_table(path)).headers()):
            raise ValueError("it is no table of numbers under a row of names")
        headers = [[name.lower().replace(" ", "_") for name in names] for names in headers]
        # One of them may be a row of units.
        named = max(headers, key=lambda names: len(PARAMETERS.keys() & names))
        return {"": _result(dict(zip(named, table.values.T, strict=True)), "table", {})}
