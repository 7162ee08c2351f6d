"""`labrador inject`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from labrador.analysis.inputs import Request
from labrador.cli.declared import as_arguments, as_in_infer, fields_of, with_options
from labrador.errors import InputError
from labrador.options import declared
from labrador.report.injection_options import DEFAULT_GPS, CampaignOptions, InjectionOptions

# Of `InjectionOptions`, those that a population takes too.
_SHARED = "waveform", "reference_frequency", "minimum_frequency", "maximum_frequency", "seed"
_AS_IN_INFER = "strain", "channel", "cosmology", "cores"  # For a population alone.


@with_options(
    *fields_of(InjectionOptions),
    *map(as_in_infer, ("waveform_arguments", "asd", "psd")),
    *fields_of(CampaignOptions),
    *map(as_in_infer, _AS_IN_INFER),
)
def inject(
    context: typer.Context,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the files go.")],
    gps: Annotated[
        str | None,
        typer.Option(
            metavar="T",
            help=f"Merger at the geocentre, or a campaign's start. [default: {DEFAULT_GPS}]",
        ),
    ] = None,
    detector: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Repeat. [default: H1, L1 and any that has a curve]"),
    ] = None,
    population: Annotated[
        Path | None,
        typer.Option(metavar="PRIOR", help="A bilby prior file, to draw a campaign of events."),
    ] = None,
    selection_population: Annotated[
        Path | None,
        typer.Option(metavar="PRIOR", help="A wider one for selection.h5. [default: the same]"),
    ] = None,
    **typed: Any,
) -> None:
    """Write a simulated event as files in GWOSC's layout, with its noise curves and parameters.

    With --population, write a list of --count events that pass a cut in SNR, and their selection
    function.

    H1 and L1 have the shipped models' O4 noise unless --asd or --psd says otherwise; a curve for
    another detector adds it. E1, E2, E3, C1 and A1 have their design curves.
    """
    given = as_arguments(typed)
    if population is None:
        others = {*CampaignOptions.model_fields, *_AS_IN_INFER, "selection_population"}
    else:
        others = InjectionOptions.model_fields.keys() - set(_SHARED)
    sources = {name: context.get_parameter_source(name) for name in others}
    if stray := [name for name, source in sources.items() if source and source.name != "DEFAULT"]:
        relation = "needs" if population is None else "is for one event, and not for"
        raise InputError(f"--{min(stray).replace('_', '-')} {relation} --population")
    given = {name: value for name, value in given.items() if name not in others}
    if population is None:
        _inject_one(out, DEFAULT_GPS if gps is None else gps, detector, given)
    else:
        given |= {"gps": gps, "detectors": detector, "selection_population": selection_population}
        _inject_many(out, population, given)


def _inject_many(out: Path, population: Path, given: dict[str, Any]) -> None:
    from labrador.campaign.run import inject as draw
    from labrador.cli.inference_bar import inference_bar
    from labrador.progress import Timed

    count = given.pop("count", None)
    with inference_bar() as bar:
        written = draw(population, count, out=out, progress=Timed(bar, "The campaign"), **given)
    words = ["labrador", "infer", "--events", str(written.events)]
    for name, value in written.settings.items():
        flag = declared(Request)[name].flag
        for part in value if isinstance(value, list) else [value]:
            words += [flag] if part is True else [flag, str(part).removesuffix(".0")]
    if written.selection:
        typer.echo(f"{written.selection} has {written.n_found} found of {written.n_drawn} sources.")
    typer.echo(f"The truth of the {count} events is in {written.truth}. To infer them:")
    typer.echo(shlex.join([*words, "--out", str(out / "results")]))


def _inject_one(
    out: Path, gps: float | str, detector: list[str] | None, given: dict[str, Any]
) -> None:
    from labrador.report.injection_files import Injection, write_injection
    from labrador.strain.loading import chosen_detectors, load_curves, parse_gps

    asd, psd = given.pop("asd", None), given.pop("psd", None)
    injection = Injection.checked(gps=parse_gps(gps), detectors=chosen_detectors(detector), **given)
    written = write_injection(injection, load_curves(asd, psd), out)
    words = ["labrador", "infer", "--gps", repr(injection.gps), "--truth", str(written.truth)]
    for option, paths in (("--strain", written.strain), ("--asd", written.asd)):
        words += [word for name, path in paths.items() for word in (option, f"{name}={path}")]
    if injection.waveform or injection.is_tilted:
        words += ["--waveform", injection.settings.waveform_name]
    words += [
        word
        for given in injection.waveform_arguments or ()
        for word in ("--waveform-argument", given)
    ]
    words += ["--tides"] * injection.has_tides
    for name in ("reference", "minimum", "maximum"):
        if frequency := getattr(injection, f"{name}_frequency"):
            words += [f"--{name}-frequency", f"{frequency:g}"]
    typer.echo(f"The event is in {out}. To infer it:")
    typer.echo(shlex.join([*words, "--out", str(out / "result")]))
