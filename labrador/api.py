"""The public Python interface."""

import os
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from labrador.inference.options import Options
from labrador.inference.pipeline import analyse
from labrador.inference.result import Result
from labrador.model.bundle import Model, shipped_models
from labrador.report.files import write_result
from labrador.storage import check_writable
from labrador.strain.loading import load_event


def infer(
    *,
    strain: Mapping[str, Any] | None = None,
    gps: float | str | None = None,
    event_data: str | os.PathLike[str] | None = None,
    asd: Mapping[str, Any] | None = None,
    psd: Mapping[str, Any] | None = None,
    channel: Mapping[str, str] | None = None,
    chirp_mass: float | None = None,
    chirp_mass_range: tuple[float, float] | None = None,
    method: str = "reweighted",
    n_eff: int = 1000,
    max_draws: int = 2_000_000,
    seed: int | None = None,
    model: str | os.PathLike[str] | None = None,
    psd_correction: bool = True,
    out: str | os.PathLike[str] | None = None,
    plots: bool = True,
) -> Result:
    """Infer the source of one signal. The arguments are the options of `labrador infer`.

    `strain` maps detector names to paths or gwpy `TimeSeries`, and `asd` and `psd` map them to
    paths or gwpy `FrequencySeries`. Files are written only if `out` is given.

    Raises `InputError` for input that cannot be used. A doubtful result is returned all the same:
    check `Result.trusted`.
    """
    options = Options.checked(
        method=method,
        n_eff=n_eff,
        max_draws=max_draws,
        seed=secrets.randbits(32) if seed is None else seed,
        chirp_mass=chirp_mass,
        chirp_mass_range=chirp_mass_range,
        psd_correction=psd_correction,
    )
    if out is not None:
        check_writable(Path(out))
    models = shipped_models() if model is None else [Model.load(Path(model))]
    result = analyse(load_event(strain, gps, event_data, asd, psd, channel), models, options)
    if out is not None:
        write_result(result, Path(out), plots)
    return result
