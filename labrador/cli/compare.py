"""`labrador compare`."""

from dataclasses import asdict
from itertools import combinations
from pathlib import Path
from string import ascii_uppercase
from typing import TYPE_CHECKING, Annotated, Any

import typer

from labrador.errors import InputError

if TYPE_CHECKING:
    from labrador.analysis.result import Result

_RESULTS_HELP = "Folders of results, and files of bilby or PESummary."
_LABEL_HELP = "An analysis to take of a PESummary file, in place of all. Repeat it for more."


def _read(paths: list[Path], labels: list[str]) -> list[tuple[str, "Result"]]:
    from labrador.report.files import read_result
    from labrador.report.foreign import read_foreign

    results, known = [], set[str]()
    for path in paths:
        analyses = read_foreign(path) if path.is_file() else {"": read_result(path)}
        known |= analyses.keys() - {""}
        taken = [label for label in analyses if not (label and labels) or label in labels]
        if not taken:
            raise InputError(f"{path} has none of those labels, but {', '.join(analyses)}")
        results += [(f"{path} {label}".strip(), analyses[label]) for label in taken]
    if unknown := {*labels} - known:
        raise InputError(f"no file has --label {min(unknown)}: there are {sorted(known)}")
    if len(results) < 2:
        raise InputError("give at least two results to compare")
    return results


def _letter(number: int) -> str:
    """A to Z, then A2 and so on."""
    turn, place = divmod(number, len(ascii_uppercase))
    return f"{ascii_uppercase[place]}{turn + 1 if turn else ''}"


def _pair(results: dict[str, "Result"], letters: tuple[str, str]) -> dict[str, Any]:
    from labrador.report.comparison import bayes_factor, caveats, differences

    first, second = (results[letter] for letter in letters)
    return {
        "bayes_factor": bayes_factor(first, second),
        "parameters": {name: asdict(row) for name, row in differences(first, second).items()},
        "warnings": caveats(first, second, letters),
    }


def _print(pair: dict[str, Any], first: str, second: str) -> None:
    heading = f"{first} against {second}"
    typer.echo(f"\n{heading:24}{'JS [bit]':>10}{'from noise':>12}{'CDF gap':>10}")
    for name, row in pair["parameters"].items():
        typer.echo("{:24}{:10.4f}{:12.4f}{:10.3f}".format(name, *row.values()))
    if odds := pair["bayes_factor"]:
        names = odds["waveforms"]
        which = " ({} against {})".format(*names) if all(names) and names[0] != names[1] else ""
        value = f"{odds['log']:.2f} +/- {odds['error']:.2f}"
        typer.echo(f"\nln B of {first} minus that of {second}{which}: {value}")


def compare(
    paths: Annotated[list[Path], typer.Argument(metavar="RESULT...", help=_RESULTS_HELP)],
    label: Annotated[list[str] | None, typer.Option(metavar="NAME", help=_LABEL_HELP)] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the files go.")] = Path(),
    no_plots: Annotated[bool, typer.Option("--no-plots", help="Skip the corner plot.")] = False,
) -> None:
    """Compare posteriors: each parameter's Jensen-Shannon divergence, and a corner plot."""
    from labrador import storage
    from labrador.report.comparison import compared

    storage.check_writable(out)
    read = _read(paths, label or [])
    names = {_letter(number): name for number, (name, _) in enumerate(read)}
    results = {letter: result for letter, (_, result) in zip(names, read, strict=True)}
    if not compared([*results.values()]):
        raise InputError("there is no parameter that all of these results sampled")
    pairs = {letters: _pair(results, letters) for letters in combinations(results, 2)}
    document = {
        "results": [*names.values()],
        "log_bayes_factors": [result.summary["log_bayes_factor"] for result in results.values()],
        **pairs["A", "B"],
        "pairs": [{"of": [*map([*names].index, of)], **pair} for of, pair in pairs.items()],
    }
    storage.write_json((written := [out / "comparison.json"])[0], "comparison", document)
    if not no_plots:
        from labrador.report.corner_plot import save_overlay

        written.append(out / "comparison.png")
        with storage.atomic(written[1]) as temporary:
            save_overlay({f"{key}: {names[key]}": item for key, item in results.items()}, temporary)

    typer.echo("\n".join(f"{letter}: {name}" for letter, name in names.items()))
    shown = {letters: pair for letters, pair in pairs.items() if letters[0] == "A"}
    for letters, pair in shown.items():
        _print(pair, *letters)
    typer.echo(f"Wrote {' and '.join(map(str, written))}")
    for letters, pair in shown.items():
        which = "{} and {}: ".format(*letters) * (len(shown) > 1)
        for doubt in pair["warnings"]:
            typer.echo(f"warning: {which}{doubt}", err=True)
