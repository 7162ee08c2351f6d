"""`labrador mix`."""

from pathlib import Path
from typing import Annotated

import typer

from labrador.cli.infer import conclude
from labrador.errors import InputError


def mix(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="The results' folders.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder of the mixture.")],
    no_plots: Annotated[bool, typer.Option("--no-plots", help="Skip the figures.")] = False,
) -> None:
    """Join results of one signal in equal shares, as the catalogues' "Mixed" samples.

    Exit status: 0 good, 2 bad input, 3 results written but not to be trusted.
    """
    from labrador.report.files import SUMMARY, read_result, write_result
    from labrador.report.mixture import mixed
    from labrador.storage import claimed

    folders = [folder.resolve() for folder in runs]
    if len({*folders}) < len(folders):
        raise InputError("a result is named twice, and would have two shares")
    result = mixed({str(folder): read_result(folder) for folder in runs})
    with claimed(out):
        if (out / SUMMARY).exists() and "members" not in read_result(out).summary:
            raise InputError(f"{out} holds the result of an inference: choose another --out")
        kept = write_result(result, out, not no_plots)
    conclude(result, out, kept)
