"""What an inference is asked for: its data, its `Settings`, and where the result goes."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any

from labrador.options import Option
from labrador.settings import Settings

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Inputs:
    """The arguments of `strain.loading.load_observation`, which checks them as it reads."""

    event: Annotated[str | None, Option("A GWOSC name, such as GW230704_021211.", "EVENT")] = None
    _: KW_ONLY
    catalog: Annotated[
        str | None,
        Option("That event's catalogue, such as GWTC-4.0.", "NAME", unset="the newest GWTC"),
    ] = None
    cache: Annotated[
        PathLike | None,
        Option(
            "Where GWOSC's files are kept.",
            "DIR",
            unset="$LABRADOR_CACHE, or the user's",
            is_path=True,
        ),
    ] = None
    gps: Annotated[
        float | str | None,
        Option(
            "The merger to within 0.2 s: GPS, or ISO in UTC. Alone, it takes GWOSC's data.", "T"
        ),
    ] = None
    strain: Annotated[
        Mapping[str, Any] | None,
        Option("Local strain. Repeat.", "H1=FILE", form="by detector", is_path=True),
    ] = None
    channel: Annotated[
        Mapping[str, str] | None,
        Option("The channel to read. Repeat.", "H1=NAME", form="by detector"),
    ] = None
    event_data: Annotated[
        PathLike | None, Option("A cogwheel EventData .npz file.", "FILE", is_path=True)
    ] = None
    injection: Annotated[
        PathLike | None,
        Option(
            "An injection.json of a campaign, whose strain is made again.", "FILE", is_path=True
        ),
    ] = None
    detectors: Annotated[
        Sequence[str] | None,
        Option("Use only these detectors. Repeat.", "H1", form="list", flag="--detector"),
    ] = None
    asd: Annotated[
        Mapping[str, Any] | None,
        Option(
            "An amplitude spectral density, used as given. Repeat.",
            "H1=FILE",
            unset="estimated from the strain",
            form="by detector",
            is_path=True,
        ),
    ] = None
    psd: Annotated[
        Mapping[str, Any] | None,
        Option(
            "A power spectral density, used as given. Repeat.",
            "H1=FILE",
            form="by detector",
            is_path=True,
        ),
    ] = None


@dataclass(frozen=True, kw_only=True)
class Request(Settings, Inputs):
    """Every argument of `labrador.infer`, and so every option of the command for one event."""

    calibration: Annotated[
        Mapping[str, PathLike] | None,
        Option(
            "An LVK calibration envelope, to marginalize over. Repeat.",
            "H1=FILE",
            unset="exact detectors",
            form="by detector",
            is_path=True,
            methods=("refined",),
        ),
    ] = None
    trigger: Annotated[
        PathLike | None,
        Option(
            "A search's coinc.xml: the time, the detectors, the hint and any noise curves. Flags "
            "override it.",
            "FILE",
            is_path=True,
        ),
    ] = None
    settings: Annotated[
        PathLike | None,
        Option(
            "A TOML file of these options, a bilby_pipe .ini, or the summary.json of a run to "
            "repeat. Flags override it.",
            "FILE",
            is_path=True,
        ),
    ] = None
    model: Annotated[
        PathLike | None,
        Option(
            "A model's folder or shipped name, or a finished training run. Only reweighted and "
            "amortized use it.",
            "DIR",
            unset="low-mass and high-mass",
        ),
    ] = None
    out: Annotated[PathLike | None, Option("Where the results go.", "DIR")] = None
    cores: Annotated[
        int | None,
        Option(
            "Shared among the events of a list, or within one event under refined. "
            "No sample depends on it.",
            "N",
            (1, 1024),
            "1, or for a list all that are granted",
        ),
    ] = None
    plots: Annotated[bool, Option("Draw the figures.")] = True
