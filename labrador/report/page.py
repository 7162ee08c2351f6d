"""`report.html`: one file, which needs no network and no scripts."""

import base64
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import BinaryIO

import jinja2

from labrador.analysis.bilby_prior import fixed_parameters, prior_name
from labrador.analysis.derived import DEFINITIONS
from labrador.analysis.own_prior import entries_of
from labrador.analysis.result import Result
from labrador.report.parameters import parameter_rows
from labrador.report.sky_map_file import utc_of
from labrador.report.symbols import in_html, notation
from labrador.report.traces import Traces

_DOTS_PER_INCH = 100
_SHOWN_APART = "minimum", "maximum", "name", "boundary"


def figure_names(result: Result) -> list[str]:
    """The page's figures that this result has the data for."""
    of_data = ["strain", "spectrogram"] if result.fit is not None else []
    spins = ["spins"] * ("chi_p" in result.samples)
    return ["corner", *spins, "sky", *of_data, *["weights"] * (result.summary["n_eff"] is not None)]


def write_figure(
    result: Result,
    name: str,
    truth: Mapping[str, float] | None,
    traces: Callable[[], Traces] | None,
    file: BinaryIO,
) -> None:
    """One of `figure_names`, as PNG. There are `traces` if the result has its fit."""
    from labrador.report import corner_plot, figures
    from labrador.report.spin_figure import spin_figure

    if name == "corner":
        return corner_plot.save_corner_plot(result, file, truth)
    if name == "spins":
        figure = spin_figure(result)
    elif name in ("sky", "weights"):
        figure = (figures.sky_figure if name == "sky" else figures.weights_figure)(result)
    else:
        assert result.fit and traces
        figure = (
            figures.strain_figure(result.fit.event, traces())
            if name == "strain"
            else figures.spectrogram_figure(result.fit)
        )
    figure.savefig(file, format="png", dpi=_DOTS_PER_INCH, pil_kwargs=corner_plot.QUICK_PNG)


def _prior_rows(result: Result) -> dict[str, str]:
    """The user's own prior in words, by parameter."""
    rows = {}
    for name, entry in entries_of(result.summary).items():
        low, high = entry.values[0], entry.values[-1]
        shape = {k: v for k, v in entry.arguments.items() if k not in _SHOWN_APART}
        words = [
            entry.kind.rpartition(".")[2] or "Tabulated",
            *(f"{k} = {v}" for k, v in shape.items()),
        ]
        spread = f"{', '.join(words)}, from {low:.13g} to {high:.13g}"
        rows[name] = f"Fixed at {low:.13g}" if entry.is_fixed else spread
    for name, (low, high) in result.summary["prior"].get("constraints", {}).items():
        rows[name] = f"Constrained to lie between {low:g} and {high:g}"
    return rows


def templates_in(folder: Path) -> jinja2.Environment:
    """For pages in which a user's text stays text, and a name that is not given is an error."""
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(folder),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )


def write_report(
    result: Result, file: BinaryIO, images: Mapping[str, bytes], truth: Mapping[str, float] | None
) -> None:
    """`images` are the PNGs of whichever figures there are, by name."""
    environment = templates_in(Path(__file__).parent)
    environment.filters |= {"notation": notation, "in_html": in_html}
    summary = result.summary
    repeating = "settings", "prior", "waveform", "inputs", "model", "versions"
    provenance = {key: summary[key] for key in repeating}
    if entries_of(summary):  # Its tables are long, and the page has it in words.
        name = prior_name(result)
        provenance |= {"prior": name, "settings": summary["settings"] | {"prior": name}}
    findings = dict.fromkeys(result.warnings)  # An older result has only these.
    findings |= {finding["message"]: finding for finding in summary.get("findings", ())}
    page = environment.get_template("page.html").render(
        summary=summary,
        findings=findings,
        prior=prior_name(result),
        own_prior=_prior_rows(result),
        utc=f"{utc_of(summary['gps']):%Y-%m-%d %H:%M:%S}",
        rows=parameter_rows(result, truth),
        has_truth=bool(truth),
        fixed=(fixed := fixed_parameters(result)),
        is_sky_fixed=fixed.keys() >= {"ra", "dec"},
        definitions=DEFINITIONS,
        heaviest=result.samples["weight"].max(),
        images={name: base64.b64encode(image).decode() for name, image in images.items()},
        provenance=json.dumps(provenance, indent=1),
    )
    file.write(page.encode(errors="replace"))
