"""What `labrador infer` prints."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import typer

if TYPE_CHECKING:
    from labrador.analysis.result import Result


def print_result(result: "Result", truth: Mapping[str, float] | None) -> None:
    from labrador.analysis.bilby_prior import fixed_parameters, prior_name
    from labrador.report.parameters import parameter_rows

    summary = result.summary
    snrs = ", ".join(f"{name} {snr:.1f}" for name, snr in summary["snr"].items())
    typer.echo(f"{summary['name']}: SNR {snrs}")
    waveform = summary["waveform"]
    typer.echo(f"{waveform['approximant']}, {prior_name(result)} prior")
    if members := summary.get("members"):
        names = ", ".join(member["waveform"]["approximant"] for member in members)
        typer.echo(f"Equal shares of {names}")
    if "chosen_because" in waveform:
        typer.echo(f"The waveform was chosen automatically: {waveform['chosen_because']}")
    typer.echo()
    headings = ["5%", "median", "95%", *["truth"] * bool(truth)]
    rows = [row for row in parameter_rows(result, truth) if row.is_brief]
    width = max(28, *(len(row.label) for row in rows))
    for label, cells in [("", headings), *((row.label, row.values) for row in rows)]:
        typer.echo(f"{label:{width}}" + "".join(f"{cell:>11}" for cell in cells))
    areas, odds = [summary[f"sky_area_{level}"] for level in (50, 90)], summary["probabilities"]
    areas = [f"{area:.0f}" if area >= 10 else f"{area:.2g}" for area in areas]
    sky = f"Sky area {areas[0]} (50%) and {areas[1]} (90%) square degrees"
    if (fixed := fixed_parameters(result)).keys() >= {"ra", "dec"}:
        sky = f"Sky position fixed at RA {fixed['ra']:.5f}, Dec {fixed['dec']:.5f} rad"
    typer.echo(
        f"\n{sky}\nP(neutron star: under 3 Msun) {odds['neutron_star']['either']:.2f}, "
        f"P(mass gap: 3 to 5 Msun) {odds['mass_gap']['either']:.2f}"
    )
    if snrs_in := summary.get("harmonic_snr"):
        medians = (f"{name.replace('_', ' ')} {values[1]:.1f}" for name, values in snrs_in.items())
        typer.echo(f"Median SNR in {' and in '.join(medians)}")
    line = f"{summary['method']}: {summary['n_draws']} draws in {summary['seconds']:.1f} s"
    if summary["n_eff"] is not None:
        line += f", n_eff {summary['n_eff']:.0f} (efficiency {summary['efficiency']:.2%})"
    if (evidence := summary["log_bayes_factor"]) is not None:
        line += f", ln B {evidence:.2f} +/- {summary['log_bayes_factor_error']:.2f}"
    if summary["pareto_k"] is not None:
        line += f", Pareto k {summary['pareto_k']:.2f}"
    typer.echo(line)


def print_row(row: Mapping[str, Any]) -> None:
    """One event of a list."""
    line = f"{row['name']}: {row['status']}"
    if row.get("n_eff") is not None:
        line += f", n_eff {row['n_eff']:.0f}"
    if row.get("log_bayes_factor") is not None:
        line += f", ln B {row['log_bayes_factor']:.2f}"
    typer.echo("\n    ".join([line, *row["messages"]]))
