"""`labrador infer`."""

from collections import Counter
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import labrador
from labrador.cli.pairs import (
    AsdOption,
    CacheOption,
    CatalogOption,
    DetectorOption,
    PsdOption,
    parse_lists,
    parse_pairs,
)
from labrador.cli.tables import print_result, print_row, read_truth
from labrador.errors import InputError

UNTRUSTED = 3  # The exit status.


class Method(StrEnum):
    AMORTIZED = "amortized"
    REWEIGHTED = "reweighted"
    REFINED = "refined"
    NESTED = "nested"


class PriorName(StrEnum):
    PAPER = "paper"
    LVK = "lvk"


def infer(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")],
    event: Annotated[
        str | None, typer.Argument(metavar="[EVENT]", help="A GWOSC name, such as GW230704_021211.")
    ] = None,
    catalog: CatalogOption = None,
    cache: CacheOption = None,
    detector: DetectorOption = None,
    strain: Annotated[
        list[str] | None, typer.Option(metavar="H1=FILE", help="HDF5, frames or text. Repeat.")
    ] = None,
    gps: Annotated[
        str | None,
        typer.Option(metavar="T", help="The merger to within 0.2 s: GPS, or ISO in UTC."),
    ] = None,
    event_data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A cogwheel EventData .npz file.")
    ] = None,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of events, to infer them all.")
    ] = None,
    cores: Annotated[
        int | None, typer.Option(metavar="N", help="For --events. [default: all that are granted]")
    ] = None,
    asd: AsdOption = None,
    psd: PsdOption = None,
    channel: Annotated[
        list[str] | None, typer.Option(metavar="H1=NAME", help="The channel to read. Repeat.")
    ] = None,
    chirp_mass: Annotated[
        float | None, typer.Option(metavar="MC", help="A hint for the search, detector frame.")
    ] = None,
    chirp_mass_range: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LO HI", help="The prior's range, detector frame."),
    ] = None,
    q_min: Annotated[float, typer.Option(metavar="Q", help="The prior's least mass ratio.")] = 0.1,
    prior: Annotated[
        PriorName, typer.Option(help="lvk: isotropic spins and comoving volume.")
    ] = PriorName.PAPER,
    max_spin: Annotated[
        float | None, typer.Option(metavar="CHI", help="0.05 gives the usual low-spin prior.")
    ] = None,
    tides: Annotated[bool, typer.Option("--tides", help="Sample both deformabilities.")] = False,
    method: Annotated[Method, typer.Option(help="How to sample.")] = Method.REFINED,
    n_eff: Annotated[int, typer.Option(metavar="N", help="Effective samples wanted.")] = 1000,
    max_draws: Annotated[int, typer.Option(metavar="N", help="The most draws.")] = 2_000_000,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="[default: random; 0 for nested]")
    ] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A model. [default: the shipped ones]")
    ] = None,
    no_psd_correction: Annotated[
        bool, typer.Option("--no-psd-correction", help="Leave out the paper's r_k(f).")
    ] = False,
    no_drift_correction: Annotated[
        bool, typer.Option("--no-drift-correction", help="Use an estimated PSD as it is.")
    ] = False,
    no_marginalize: Annotated[
        bool, typer.Option("--no-marginalize", help="nested: sample every parameter, slowly.")
    ] = False,
    live_points: Annotated[int, typer.Option(metavar="N", help="For nested.")] = 1000,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An injection.json to show alongside.")
    ] = None,
    no_plots: Annotated[bool, typer.Option("--no-plots", help="Skip every figure.")] = False,
) -> None:
    """Infer the source of one signal, or of each in a list.

    Exit status: 0 good, 2 bad input, 3 results written but not to be trusted.
    """
    given = {"asd": asd, "psd": psd, "channel": channel}
    arguments: dict[str, Any] = {
        key: parse_pairs(f"--{key}", pairs) for key, pairs in given.items()
    }
    arguments |= {
        "event": event,
        "catalog": catalog,
        "cache": cache,
        "detectors": detector,
        "strain": parse_lists("--strain", strain),
        "gps": gps,
        "drift_correction": not no_drift_correction,
        "event_data": event_data,
        "chirp_mass": chirp_mass,
        "chirp_mass_range": chirp_mass_range,
        "q_min": q_min,
        "prior": prior.value,
        "max_spin": max_spin,
        "tides": tides,
        "method": method.value,
        "n_eff": n_eff,
        "max_draws": max_draws,
        "seed": seed,
        "psd_correction": not no_psd_correction,
        "marginalize": not no_marginalize,
        "live_points": live_points,
    }
    if events is None:
        if cores is not None:
            raise InputError("--cores needs --events: one event runs on one core")
        _infer_one(arguments, model, out, not no_plots, truth)
    elif event or truth or strain or gps or event_data:
        raise InputError("with --events, the list names the data: see docs/commands.md")
    else:
        _infer_list(events, arguments, model, out, not no_plots, cores)


def _infer_one(
    arguments: dict[str, Any], model: Path | None, out: Path, plots: bool, truth: Path | None
) -> None:
    from labrador.api import analyse_inputs, load_models
    from labrador.report.files import FILES, write_result

    injected = read_truth(truth) if truth else None
    result = analyse_inputs(arguments, load_models(model), out)
    kept = write_result(result, out, plots, injected)
    print_result(result, injected)
    typer.echo(f"\nIn {out}: {', '.join(name for name in FILES if (out / name).exists())}")
    if kept:
        typer.echo(f"The earlier, trusted result moved to {kept}")
    for warning in result.warnings:
        typer.echo(f"warning: {warning}", err=True)
    if not result.trusted:
        typer.echo("This result is not to be trusted.", err=True)
        raise typer.Exit(UNTRUSTED)


def _infer_list(
    events: Path,
    shared: dict[str, Any],
    model: Path | None,
    out: Path,
    plots: bool,
    cores: int | None,
) -> None:
    rows = labrador.infer_many(
        events, out=out, cores=cores, model=model, plots=plots, on_finish=print_row, **shared
    )
    counts = Counter(row["status"] for row in rows)
    if counts["refused"] == len(rows):
        raise InputError(f"none of the events in {events} could be analysed")
    typer.echo(f"{', '.join(f'{n} {status}' for status, n in counts.items())}; see {out}")
    if counts["good"] < len(rows):
        raise typer.Exit(UNTRUSTED)
