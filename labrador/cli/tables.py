"""What `labrador infer` prints."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from labrador.errors import InputError

if TYPE_CHECKING:
    from labrador.inference.result import Result

# Each printed parameter's unit and decimals.
_ROWS = {
    "chirp_mass": ("Msun", 4),
    "mass_1": ("Msun", 2),
    "mass_2": ("Msun", 2),
    "mass_ratio": ("", 2),
    "chi_eff": ("", 3),
    "lambda_tilde": ("", 0),
    "luminosity_distance": ("Mpc", 0),
    "theta_jn": ("rad", 2),
    "ra": ("rad", 2),
    "dec": ("rad", 2),
    "geocent_time": ("s after GPS", 4),
}


def read_truth(path: Path) -> dict[str, float]:
    from labrador.storage import read_json

    try:
        parameters = read_json(path, "injection")["parameters"]
        return {name: float(parameters[name]) for name in _ROWS if name != "lambda_tilde"} | {
            "lambda_tilde": float(parameters.get("lambda_tilde", 0))
        }
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} lacks the injected parameters: {error}") from error


def print_result(result: "Result", truth: Mapping[str, float] | None) -> None:
    summary = result.summary
    snrs = ", ".join(f"{name} {snr:.1f}" for name, snr in summary["snr"].items())
    typer.echo(f"GPS {summary['gps']:.3f}; SNR {snrs}\n")
    headings = ["5%", "median", "95%", *["truth"] * bool(truth)]
    typer.echo(" " * 28 + "".join(f"{heading:>11}" for heading in headings))
    for name, (unit, decimals) in _ROWS.items():
        if name not in result.samples:
            continue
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
    if summary["pareto_k"] is not None:
        line += f", Pareto k {summary['pareto_k']:.2f}"
    typer.echo(line)


def print_row(row: Mapping[str, Any]) -> None:
    """One event of a list."""
    line = f"{row['name']}: {row['status']}"
    if row.get("n_eff") is not None:
        line += f", n_eff {row['n_eff']:.0f}, ln B {row['log_bayes_factor']:.2f}"
    typer.echo("\n    ".join([line, *row["messages"]]))
