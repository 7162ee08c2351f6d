"""`labrador validate`."""

from pathlib import Path
from typing import Annotated

import typer

from labrador.cli.train import CoresOption
from labrador.errors import InputError
from labrador.runtime import allocated_cores

_FALLS_SHORT = 3


def validate(
    model: Annotated[
        Path, typer.Argument(metavar="MODEL", help="A model's folder, or a shipped model's name.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the record and the card here.")
    ] = None,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Real events too: a table, as for infer.")
    ] = None,
    injections: Annotated[
        int | None, typer.Option(metavar="N", help="For the efficiency. [default: 200]")
    ] = None,
    draws: Annotated[
        int | None, typer.Option(metavar="N", help="For each efficiency. [default: 100000]")
    ] = None,
    pp_injections: Annotated[
        int | None, typer.Option(metavar="N", help="For the P-P test. [default: 1000]")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="[default: 0]")] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Repeat part of the model's record, and compare.")
    ] = False,
    cores: CoresOption = None,
) -> None:
    """Measure a model's efficiency and calibration on injections drawn as in the paper."""
    from labrador import storage
    from labrador.analysis.event_list import read_event_list
    from labrador.cli.progress import part_progress
    from labrador.neural.model.bundle import Model, model_folder
    from labrador.report.card import measured_rows, write_card
    from labrador.validation import record, regression

    sizes = {"injections": injections, "draws": draws, "pp_injections": pp_injections, "seed": seed}
    chosen = {name: value for name, value in sizes.items() if value is not None}
    if check and (chosen or out):
        raise InputError(f"--{min(chosen or ['out']).replace('_', '-')} cannot go with --check")
    plan, folder = record.Plan.checked(**chosen), model_folder(model)
    loaded, listed = Model.load(folder), read_event_list(events) if events else []
    cores = cores or allocated_cores()
    if check:
        recorded, name = record.Validation.load(folder), loaded.config.name
        if recorded.model_sha256 != loaded.provenance["sha256"]:
            raise InputError(f"{folder / record.VALIDATION} is the record of another model")
        if listed and not recorded.events:
            typer.echo(f"{name}: its record has no real events, so none is checked")
            listed = []
        comparisons = regression.compare(loaded, recorded, listed, cores, part_progress)
        for item in comparisons:
            typer.echo(
                f"{name}, {item.count} {item.name}: median efficiency {item.measured:.2%}"
                f"{'' if item.failure else ' or more'}, recorded {item.recorded:.2%} +/- "
                f"{item.error:.2%}: {f'FAILS, {item.failure}' if item.failure else 'passes'}"
            )
        raise typer.Exit(_FALLS_SHORT * any(item.failure for item in comparisons))

    if not (plan.injections or plan.pp_injections or listed):
        raise InputError("there is nothing to measure: ask for injections or give --events")
    if out:
        storage.check_writable(out)
    validation = record.validate(loaded, plan, listed, cores, part_progress)
    for row in validation.events:
        outcome = row.get("skipped") or (
            f"{row['efficiency']:.2%}, or {row['efficiency_uncorrected']:.2%} uncorrected"
        )
        typer.echo(f"{row['name']}: {'skipped, as ' * ('skipped' in row)}{outcome}")
    for heading, text in measured_rows(validation):
        typer.echo(f"{heading}: {text}")
    if out:
        validation.save(out)
        write_card(loaded, validation, out)
        typer.echo(f"Wrote {out / record.VALIDATION} and the card")
    if validation.shortfalls:
        typer.echo(f"warning: {'; '.join(validation.shortfalls)}", err=True)
        raise typer.Exit(_FALLS_SHORT)
