"""`labrador inject`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from labrador.cli.declared import as_arguments, as_in_infer, fields_of, with_options
from labrador.report.injection_options import InjectionOptions


@with_options(*fields_of(InjectionOptions), *map(as_in_infer, ("waveform_arguments", "asd", "psd")))
def inject(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the files go.")],
    gps: Annotated[str, typer.Option(metavar="T", help="Merger at the geocentre.")] = "1400000000",
    detector: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Repeat. [default: H1, L1 and any that has a curve]"),
    ] = None,
    **typed: Any,
) -> None:
    """Write a simulated event as files in GWOSC's layout, with its noise curves and parameters.

    H1 and L1 have the shipped models' O4 noise unless --asd or --psd says otherwise; a curve for
    V1 or K1 adds that detector.
    """
    from labrador.report.injection_files import Injection, write_injection
    from labrador.strain.loading import chosen_detectors, load_curves, parse_gps

    given = as_arguments(typed)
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
