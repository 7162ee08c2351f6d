"""What is written, as the field's own tools read it."""

import html.parser
import os
import subprocess
import sys
from dataclasses import replace

import bilby
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.cosmology import Planck15
from ligo.skymap import distance, io, moc
from ligo.skymap.postprocess import crossmatch
from pesummary.gw.file.read import read as read_with_pesummary

import labrador
from labrador.analysis.pipeline import analyse
from labrador.analysis.sky_map import make_sky_map
from labrador.cli.main import run
from labrador.model.detectors import line_of_sight
from labrador.report.files import BILBY, FILES, REPORT, SKY_MAP, write_result
from labrador.strain.observation import Observation
from labrador.weights import quantiles
from tests import support

NAME = "<script>é \"$x$\" 'y'</script>"
CASES = {
    "black holes": ({"chirp_mass": 20.0}, {}),
    "neutron stars": (
        {
            "chirp_mass": 1.5,
            "mass_ratio": 0.9,
            "chi_1": 0.02,
            "chi_2": 0,
            "lambda_1": 200,
            "lambda_2": 400,
        },
        {"tides": True, "prior": "lvk", "max_spin": 0.05, "chirp_mass": 1.5},
    ),
}


@pytest.fixture(scope="module", params=CASES)
def written(request, models, tmp_path_factory):
    changes, choices = CASES[request.param]
    noise = support.noise_event(np.random.default_rng(3), detectors=("H1", "L1", "V1"))
    event, _ = support.inject(noise, support.one_source(time=0.1, **changes), 22)
    choices = {"method": "refined", "waveform": "IMRPhenomXAS", "prior": "paper"} | choices
    result = analyse(Observation(event), [*models.values()], support.settings(**choices))
    result = replace(result, summary=result.summary | {"name": NAME, "warnings": [f"see {NAME}"]})
    folder = tmp_path_factory.mktemp("result")
    write_result(result, folder, plots=request.param == "black holes")
    return result, folder


def test_load_result_gives_back_what_was_written(written):
    result, folder = written
    loaded = labrador.load_result(folder)
    assert loaded.summary == result.summary
    for ours, theirs in ((result.samples, loaded.samples), (result.sky_map, loaded.sky_map)):
        assert list(ours) == list(theirs)
        for name, values in ours.items():
            np.testing.assert_array_equal(theirs[name], values)


def test_bilby_and_pesummary_read_the_samples_and_the_evidence(written):
    result, folder = written
    read = bilby.read_in_result(folder / BILBY)
    assert read.log_bayes_factor == result.summary["log_bayes_factor"]
    assert read.log_evidence - read.log_noise_evidence == pytest.approx(read.log_bayes_factor)
    assert len(read.posterior) == round(result.summary["n_eff"])
    for name, prior in read.priors.items():
        assert (prior.prob(read.posterior[name].to_numpy()) > 0).all(), name
        median = quantiles(result.samples[name], result.samples["weight"], (0.5,))[0]
        below = np.mean(read.posterior[name] < median)
        assert below == pytest.approx(0.5, abs=2 / np.sqrt(len(read.posterior))), name

    summary = read_with_pesummary(str(folder / BILBY))
    assert type(summary).__name__ == "Bilby"
    sampler = summary.extra_kwargs["sampler"]
    assert sampler["ln_bayes_factor"] == pytest.approx(read.log_bayes_factor, abs=0.01)
    assert sampler["ln_evidence"] == pytest.approx(read.log_evidence, abs=0.01)
    np.testing.assert_allclose(summary.samples_dict["chirp_mass"], read.posterior["chirp_mass"])


def test_bilbys_own_likelihood_gives_our_values(written):
    result, folder = written
    event, read = result.fit.event, bilby.read_in_result(folder / BILBY)
    duration, start = 1 / event.resolution, event.gps - 20
    detectors = bilby.gw.detector.InterferometerList(list(event.detectors))
    for detector, strain, inverse_psd in zip(
        detectors, event.strain, event.inverse_psd, strict=True
    ):
        shifted = strain * np.exp(2j * np.pi * event.frequencies * (start - event.gps))
        detector.minimum_frequency, detector.maximum_frequency = result.summary["band"]
        detector.set_strain_data_from_frequency_domain_strain(
            np.pad(shifted, (round(15 * duration), 0)),
            sampling_frequency=2048,
            duration=duration,
            start_time=start,
        )
        detector.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            frequency_array=event.frequencies, psd_array=1 / inverse_psd
        )
    source, conversion = bilby.gw.source, bilby.gw.conversion
    model, convert = (
        (source.lal_binary_neutron_star, conversion.convert_to_lal_binary_neutron_star_parameters)
        if "lambda_1" in read.posterior
        else (source.lal_binary_black_hole, conversion.convert_to_lal_binary_black_hole_parameters)
    )
    generator = bilby.gw.WaveformGenerator(
        duration,
        2048,
        start,
        model,
        parameter_conversion=convert,
        waveform_arguments=read.meta_data["likelihood"]["waveform_arguments"],
    )
    likelihood = bilby.gw.GravitationalWaveTransient(detectors, generator)
    assert likelihood.noise_log_likelihood() == pytest.approx(read.log_noise_evidence)
    for _, row in read.posterior[:12].iterrows():
        value = likelihood.log_likelihood_ratio(dict(row))
        assert value == pytest.approx(row["log_likelihood"], abs=0.05)


def test_source_frame_quantities(written):
    result, _ = written
    samples, odds = result.samples, result.summary["probabilities"]
    distances = Planck15.luminosity_distance(samples["redshift"][:50]).value
    np.testing.assert_allclose(distances, samples["luminosity_distance"][:50], rtol=1e-5)
    np.testing.assert_allclose(
        samples["mass_2_source"] * (1 + samples["redshift"]), samples["mass_2"]
    )
    assert odds["neutron_star"]["secondary"] == pytest.approx(float("lambda_1" in samples))
    assert np.linalg.norm([*result.summary["optimal_snr"].values()]) == pytest.approx(22, abs=3)


def test_ligo_skymap_reads_the_map_and_agrees_on_its_areas_and_distances(written):
    result, folder = written
    table = io.read_sky_map(folder / SKY_MAP, moc=True)
    probability = table["PROBDENSITY"] * moc.uniq2pixarea(table["UNIQ"])
    assert (probability.sum(), moc.uniq2pixarea(table["UNIQ"]).sum()) == pytest.approx(
        (1, 4 * np.pi)
    )
    assert table.meta["instruments"] == {"H1", "L1", "V1"}
    assert table.meta["gps_time"] == pytest.approx(result.quantiles("geocent_time")[1], abs=1e-3)
    mean, width, norm = distance.parameters_to_moments(table["DISTMU"], table["DISTSIGMA"])
    np.testing.assert_allclose(norm, table["DISTNORM"], rtol=1e-2)
    assert probability @ mean == pytest.approx(table.meta["distmean"], rel=0.02)
    spread = np.sqrt(probability @ (width**2 + mean**2) - (probability @ mean) ** 2)
    assert spread == pytest.approx(table.meta["diststd"], rel=0.1)

    places = SkyCoord(result.samples["ra"] * units.rad, result.samples["dec"] * units.rad)
    found = crossmatch(table, places, contours=(0.5, 0.9))
    areas = [result.summary[f"sky_area_{level}"] for level in (50, 90)]
    assert found.contour_areas == pytest.approx(areas, rel=0.01)
    for level in (0.5, 0.9):
        assert result.samples["weight"] @ (found.searched_prob < level) == pytest.approx(
            level, abs=0.05
        )


def on_the_sky(shape, count, rng):
    if shape == "two spots":
        centres = line_of_sight(np.array([0.0, 2.0]), np.array([0.3, -0.99999]))
        points = centres[(rng.random(count) < 0.2).astype(int)] + rng.normal(
            0, 2e-3, (count, 3)
        ) * (1, 3, 1)
    elif shape == "ring":
        angle = rng.vonmises(0, 1, count)
        points = np.column_stack([np.cos(angle), rng.normal(0.5, 5e-3, count), np.sin(angle)])
    else:
        points = rng.normal(0, (1, 1, 2), (count, 3))
    return np.arctan2(points[:, 1], points[:, 0]), np.arcsin(
        points[:, 2] / np.linalg.norm(points, axis=1)
    )


@pytest.mark.parametrize("shape", ["two spots", "ring", "broad"])
def test_a_maps_credible_regions_hold_fresh_draws(rng, shape):
    sky_map = make_sky_map(
        *on_the_sky(shape, 3000, rng), np.full(3000, 100.0), rng.gamma(3, size=3000)
    )
    levels = sky_map.credible_levels()[sky_map.rows_at(*on_the_sky(shape, 20_000, rng))]
    for level in (0.5, 0.9):
        # The map is of 2048 samples, which fix a region's content to about a hundredth.
        assert np.mean(levels < level) == pytest.approx(level, abs=0.04)


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_the_report_is_self_contained_with_warnings_first_and_names_as_text(written):
    result, folder = written
    page = Page((folder / REPORT).read_text(encoding="utf-8"))
    assert "script" not in dict(page.tags)
    assert page.text.index(f"See {NAME}") < page.text.index("Medians")
    links = [
        value for _, found in page.tags for key, value in found.items() if key in ("src", "href")
    ]
    assert all(link.startswith("data:") for link in links)
    assert len(links) == (1 if "lambda_1" in result.samples else 6)
    assert f"{result.summary['log_bayes_factor']:.2f}" in page.text


def test_a_failed_write_leaves_the_earlier_result_whole(written, monkeypatch):
    result, folder = written
    before = {path.name: path.read_bytes() for path in folder.iterdir()}

    def fill_the_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("labrador.storage.write_json", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        write_result(replace(result, summary=result.summary | {"seed": 9}), folder, plots=False)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.slow
def test_a_run_needs_no_home_and_no_network(tmp_path):
    """Nor any neural module. A fresh process also repeats the samples that this one draws."""
    (tmp_path / "file").touch()
    script = (
        "import socket, sys\n"
        "socket.socket.connect = lambda *_: sys.exit('it tried the network')\n"
        "sys.modules['labrador.neural'] = None  # To import it is then an error.\n"
        "from labrador.cli.main import main\n"
        "main()"
    )
    hidden = dict.fromkeys(
        ("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"), str(tmp_path / "file/home")
    )
    assert run(["inject", "--out", str(tmp_path)]) == 0
    strain = next(tmp_path.glob("H-*"))
    model = {"waveform": "IMRPhenomXAS", "prior": "paper"}
    here = labrador.infer(strain={"H1": strain}, gps=support.GPS, seed=5, **model)
    words = ["infer", f"--strain=H1={strain}", "--gps=1400000000", "--seed=5", f"--out={tmp_path}"]
    words += [f"--{key}={value}" for key, value in model.items()]
    subprocess.run([sys.executable, "-c", script, *words], env=os.environ | hidden, check=True)
    assert all((tmp_path / name).exists() for name in FILES)
    there = labrador.load_result(tmp_path)
    for name, values in here.samples.items():
        np.testing.assert_array_equal(there.samples[name], values)
