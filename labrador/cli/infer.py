"""`labrador infer`."""

from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import labrador
from labrador.cli.pairs import AsdOption, PsdOption, parse_pairs
from labrador.errors import InputError

if TYPE_CHECKING:
    from labrador.inference.result import Result

UNTRUSTED = 3  # The exit status.

# Each printed parameter's unit and decimals.
_ROWS = {
    "chirp_mass": ("Msun", 4),
    "mass_1": ("Msun", 2),
    "mass_2": ("Msun", 2),
    "mass_ratio": ("", 2),
    "chi_eff": ("", 3),
    "luminosity_distance": ("Mpc", 0),
    "theta_jn": ("rad", 2),
    "ra": ("rad", 2),
    "dec": ("rad", 2),
    "geocent_time": ("s after GPS", 4),
}


class Method(StrEnum):
    AMORTIZED = "amortized"
    REWEIGHTED = "reweighted"


def _read_truth(path: Path) -> dict[str, float]:
    from labrador.storage import read_json

    try:
        parameters = read_json(path, "injection")["parameters"]
        return {name: float(parameters[name]) for name in _ROWS}
    except (KeyError, TypeError) as error:
        raise InputError(f"{path} lacks the injected parameters: {error}") from error


def _print_table(result: "Result", truth: Mapping[str, float] | None) -> None:
    summary = result.summary
    snrs = ", ".join(f"{name} {snr:.1f}" for name, snr in summary["reference_snr"].items())
    typer.echo(f"GPS {summary['gps']:.3f}; SNR {snrs}; {summary['model']['name']} model\n")
    headings = ["5%", "median", "95%", *["truth"] * bool(truth)]
    typer.echo(" " * 28 + "".join(f"{heading:>11}" for heading in headings))
    for name, (unit, decimals) in _ROWS.items():
        values = [*result.quantiles(name), *([truth[name]] if truth else [])]
        offset = summary["gps"] if name == "geocent_time" else 0
        label = f"{name} [{unit}]" if unit else name
        typer.echo(f"{label:28}" + "".join(f"{value - offset:11.{decimals}f}" for value in values))
    line = f"\n{summary['method']}: {summary['n_draws']} draws in {summary['seconds']:.1f} s"
    if summary["n_eff"] is not None:
        line += (
            f", n_eff {summary['n_eff']:.0f} (efficiency {summary['efficiency']:.2%}), ln B "
            f"{summary['log_bayes_factor']:.2f} +/- {summary['log_bayes_factor_error']:.2f}"
        )
    typer.echo(line)


def infer(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")],
    strain: Annotated[
        list[str] | None, typer.Option(metavar="H1=FILE", help="An HDF5 or frame file. Repeat.")
    ] = None,
    gps: Annotated[
        str | None,
        typer.Option(metavar="T", help="The merger to within 0.2 s: GPS, or ISO in UTC."),
    ] = None,
    event_data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A cogwheel EventData .npz file.")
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
    method: Annotated[Method, typer.Option(help="How to sample.")] = Method.REWEIGHTED,
    n_eff: Annotated[int, typer.Option(metavar="N", help="Effective samples wanted.")] = 1000,
    max_draws: Annotated[int, typer.Option(metavar="N", help="The most draws.")] = 2_000_000,
    seed: Annotated[int | None, typer.Option(metavar="N", help="[default: random]")] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A model. [default: the shipped ones]")
    ] = None,
    no_psd_correction: Annotated[
        bool, typer.Option("--no-psd-correction", help="Leave out the paper's r_k(f).")
    ] = False,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An injection.json to show alongside.")
    ] = None,
    no_plots: Annotated[bool, typer.Option("--no-plots", help="Skip the corner plot.")] = False,
) -> None:
    """Infer the source of one signal in H1 and L1.

    Exit status: 0 good, 2 bad input, 3 results written but not to be trusted.
    """
    from labrador.report.files import write_result
    from labrador.storage import check_writable

    check_writable(out)
    injected = _read_truth(truth) if truth else None
    result = labrador.infer(
        strain=parse_pairs("--strain", strain),
        gps=gps,
        event_data=event_data,
        asd=parse_pairs("--asd", asd),
        psd=parse_pairs("--psd", psd),
        channel=parse_pairs("--channel", channel),
        chirp_mass=chirp_mass,
        chirp_mass_range=chirp_mass_range,
        method=method.value,
        n_eff=n_eff,
        max_draws=max_draws,
        seed=seed,
        model=model,
        psd_correction=not no_psd_correction,
    )
    kept = write_result(result, out, not no_plots, injected)
    _print_table(result, injected)
    typer.echo(
        f"The results are in {out}" + (f"; the earlier ones moved to {kept}" if kept else "")
    )
    for warning in result.warnings:
        typer.echo(f"warning: {warning}", err=True)
    if not result.trusted:
        typer.echo("This result is not to be trusted.", err=True)
        raise typer.Exit(UNTRUSTED)
