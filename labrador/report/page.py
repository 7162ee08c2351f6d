"""`report.html`: one file, which needs no network and no scripts."""

import base64
import io
import json
from collections.abc import Mapping
from pathlib import Path

import jinja2

from labrador.analysis.result import Result
from labrador.report.parameters import parameter_rows
from labrador.report.sky_map_file import utc_of

_DOTS_PER_INCH = 100


def _images(result: Result, corner_plot: Path) -> dict[str, bytes]:
    from labrador.report import figures

    drawn = {"sky": figures.sky_figure(result)}
    if result.fit is not None:
        drawn["strain"] = figures.strain_figure(result.fit)
        drawn["spectrogram"] = figures.spectrogram_figure(result.fit)
    if result.summary["n_eff"] is not None:
        drawn["weights"] = figures.weights_figure(result)
    images = {"corner": corner_plot.read_bytes()}
    for name, figure in drawn.items():
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=_DOTS_PER_INCH)
        images[name] = buffer.getvalue()
    return images


def write_report(
    result: Result, path: Path, corner_plot: Path | None, truth: Mapping[str, float] | None
) -> None:
    """Without a corner plot it has no figures at all."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    images, summary = _images(result, corner_plot) if corner_plot else {}, result.summary
    repeating = "settings", "prior", "waveform", "inputs", "model", "versions"
    page = environment.get_template("page.html").render(
        summary=summary,
        utc=f"{utc_of(summary['gps']):%Y-%m-%d %H:%M:%S}",
        rows=parameter_rows(result, truth),
        has_truth=bool(truth),
        heaviest=result.samples["weight"].max(),
        images={name: base64.b64encode(image).decode() for name, image in images.items()},
        provenance=json.dumps({key: summary[key] for key in repeating}, indent=1),
    )
    path.write_text(page, encoding="utf-8", errors="replace")
