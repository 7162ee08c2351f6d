"""A result, through the commands that analysts run next. `make test-tools` runs this.

PESummary takes minutes over its pages, which are left in `build/tools` to be looked at.
"""

import csv
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import bilby
import numpy as np
import pytest
from ligo.skymap.io import read_sky_map
from pesummary.io import read as read_with_pesummary

import labrador
from labrador.cli.main import run
from labrador.model.approximants import approximant_named
from labrador.report.files import BILBY, SKY_MAP
from tests import support

LABEL = "labrador"
# Each of the pages' contour plots takes 40 s for 3000 samples, and there are over a dozen.
PLOTTED = 200
ASTROPY_OFFLINE = """
[utils.data]
allow_internet = False
[utils.iers.iers]
auto_download = False
iers_degraded_accuracy = warn
"""
# PESummary derives these again, from the masses, the spins and the distance.
DERIVED = ("chi_eff", "chi_p", "mass_1", "mass_2", "redshift", "chirp_mass_source")
# What its pages leave out for want of a search's p_astro, of ligo.em_bright and of plotly. Nor can
# it draw contours of chi_p for aligned spins, where that is zero.
NEEDS_MORE = ("classification", "em_bright", "interactive_corner")


@pytest.fixture(scope="module")
def folder(waveform, tmp_path_factory):
    """It holds a simulated event, and its result in `run`."""
    folder = tmp_path_factory.mktemp(waveform, numbered=False)
    spin = "--a-1 0.6 --tilt-1 1" if approximant_named(waveform).precesses else "--chi-1 0.3"
    source = f"--waveform {waveform} --chirp-mass 25 --mass-ratio 0.5 {spin} --snr 18 --seed 1"
    assert run(["inject", "--out", str(folder), *source.split()]) == 0
    strain = {name: next(folder.glob(f"?-{name}_*")) for name in support.DETECTORS}
    result = labrador.infer(
        strain=strain, gps=support.GPS, waveform=waveform, seed=0, out=folder / "run", plots=False
    )
    assert result.trusted, result.warnings
    return folder


@pytest.fixture(scope="module")
def ours(folder):
    return bilby.read_in_result(folder / "run" / BILBY, result_class=bilby.gw.result.CBCResult)


def command(folder, line):
    """Run one of the tools in `folder`, with no way to the network, and give what it printed."""
    (folder / "config/astropy").mkdir(parents=True, exist_ok=True)
    (folder / "config/astropy/astropy.cfg").write_text(ASTROPY_OFFLINE)
    environment = {key: text for key, text in os.environ.items() if "_proxy" not in key.lower()}
    environment |= dict.fromkeys(("http_proxy", "https_proxy"), "http://127.0.0.1:9")
    environment |= {"XDG_CONFIG_HOME": str(folder / "config"), "MPLBACKEND": "agg"}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    words = shlex.split(line)
    with (log := folder / f"{words[0]}.log").open("w") as output:
        status = subprocess.call(words, cwd=folder, env=environment, stdout=output, stderr=output)
    assert status == 0, log.read_text()[-3000:]
    return log.read_text()


def check_metafile(path, ours, count):
    """The samples, the evidence and the waveform are those that we wrote."""
    theirs = read_with_pesummary(str(path), package="gw")
    samples = theirs.samples_dict[LABEL]
    sampler, recorded = (theirs.extra_kwargs[0][key] for key in ("sampler", "meta_data"))
    rows = ours.posterior.iloc[[np.abs(ours.posterior["ra"] - ra).argmin() for ra in samples["ra"]]]
    assert len(rows) == count
    for name in {*rows} & {*ours.search_parameter_keys, *DERIVED}:
        np.testing.assert_allclose(samples[name], rows[name], 1e-3, 1e-6, err_msg=name)
    assert sampler["ln_bayes_factor"] == pytest.approx(ours.log_bayes_factor, abs=0.01)
    assert recorded["approximant"] == ours.waveform_approximant
    assert recorded["f_ref"] == ours.reference_frequency
    assert [recorded["f_low"], recorded["f_final"]] == [*ours.meta_data["labrador"]["band"]]
    assert samples["chi_p"].any() == ("chi_p" in ours.posterior)


def test_summarycombine(folder, ours):
    command(folder, f"summarycombine --webdir combined --samples run/{BILBY} --labels {LABEL} --gw")
    check_metafile(folder / "combined/samples/posterior_samples.h5", ours, len(ours.posterior))


def test_summarypages(folder, ours):
    """Its own fit of a sky map is left out: that takes far longer than the rest."""
    log = command(
        folder,
        f"summarypages --webdir pages --samples run/{BILBY} --labels {LABEL} --gw --no_ligo_skymap "
        f"--nsamples {PLOTTED} --nsamples_for_prior {PLOTTED}",
    )
    excused = NEEDS_MORE if "chi_p" in ours.posterior else (*NEEDS_MORE, "chi_p")
    failures = re.findall("Failed to (.*?)(?: because|$)", log, re.MULTILINE)
    assert [what for what in failures if not any(word in what for word in excused)] == []
    assert "Traceback" not in log
    check_metafile(folder / "pages/samples/posterior_samples.h5", ours, PLOTTED)
    pages = folder / "pages"
    for name in (*ours.search_parameter_keys, "chi_eff", "chirp_mass_source"):
        page = pages / f"html/{LABEL}_{LABEL}_{name}.html"
        images = re.findall(r"""<img src=['"](.*?)['"]""", page.read_text())
        assert any(f"1d_posterior_{name}" in image for image in images)
        assert [image for image in images if not (page.parent / image).exists()] == []


def test_ligo_skymap_stats(folder):
    command(folder, f"ligo-skymap-stats run/{SKY_MAP} --contour 50 90 --output stats.tsv")
    lines = (folder / "stats.tsv").read_text().splitlines()
    (row,) = csv.DictReader(lines[1:], delimiter="\t")
    result = labrador.load_result(folder / "run")
    for level in (50, 90):
        area = result.summary[f"sky_area_{level}"]
        assert float(row[f"area({level})"]) == pytest.approx(area, rel=0.01)
    mean = result.samples["weight"] @ result.samples["luminosity_distance"]
    assert float(row["distmean"]) == pytest.approx(mean, rel=0.02)


def test_ligo_skymap_flatten(folder):
    command(folder, f"ligo-skymap-flatten run/{SKY_MAP} flat.fits")
    (probability, *_), _ = read_sky_map(folder / "flat.fits", distances=True)
    assert len(probability) <= 12 * 4**10
    assert probability.sum() == pytest.approx(1)
    pixels = np.searchsorted(np.cumsum(np.sort(probability)[::-1]), 0.9) + 1
    area = labrador.load_result(folder / "run").summary["sky_area_90"]
    assert 41_253 * pixels / len(probability) == pytest.approx(area, rel=0.02)


@pytest.mark.parametrize("extension", ["hdf5", "json"])
def test_bilby_saves_and_loads(folder, ours, extension):
    ours.save_to_file(str(path := folder / f"again.{extension}"), extension=extension)
    assert not list(folder.glob("*.pkl"))  # What bilby falls back on.
    again = bilby.read_in_result(path)
    assert again.posterior[ours.posterior.columns].equals(ours.posterior)
    assert (again.priors, again.log_evidence) == (ours.priors, ours.log_evidence)
