"""`labrador compare`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer


def compare(
    first: Annotated[Path, typer.Argument(metavar="A", help="The folder of a result.")],
    second: Annotated[Path, typer.Argument(metavar="B", help="The folder of another.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the files go.")] = Path(),
    no_plots: Annotated[bool, typer.Option("--no-plots", help="Skip the corner plot.")] = False,
) -> None:
    """Compare two posteriors: each parameter's Jensen-Shannon divergence, and a corner plot."""
    from labrador import storage
    from labrador.report.comparison import bayes_factor, caveats, differences
    from labrador.report.files import read_result

    storage.check_writable(out)
    results = read_result(first), read_result(second)
    found, doubts = differences(*results), caveats(*results)
    evidences = [result.summary["log_bayes_factor"] for result in results]
    written = [out / "comparison.json"]
    document = {
        "results": [str(first), str(second)],
        "log_bayes_factors": evidences,
        "bayes_factor": (odds := bayes_factor(*results)),
        "parameters": {name: asdict(difference) for name, difference in found.items()},
        "warnings": doubts,
    }
    storage.write_json(written[0], "comparison", document)
    if not no_plots:
        from labrador.report.corner_plot import save_overlay

        written.append(out / "comparison.png")
        with storage.atomic(written[1]) as temporary:
            save_overlay({f"A: {first}": results[0], f"B: {second}": results[1]}, temporary)

    typer.echo(f"{'':24}{'JS [bit]':>10}{'from noise':>12}{'CDF gap':>10}")
    for name, row in found.items():
        typer.echo(
            f"{name:24}{row.jensen_shannon:10.4f}{row.sampling_noise:12.4f}"
            f"{row.largest_cdf_gap:10.3f}"
        )
    if odds:
        names = odds["waveforms"]
        which = " ({} against {})".format(*names) if names[0] != names[1] else ""
        typer.echo(f"\nln B of A minus that of B{which}: {odds['log']:.2f} +/- {odds['error']:.2f}")
    typer.echo(f"Wrote {' and '.join(map(str, written))}")
    for doubt in doubts:
        typer.echo(f"warning: {doubt}", err=True)
