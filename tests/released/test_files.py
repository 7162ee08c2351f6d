"""What a release wrote opens whole, and means what it meant then.

The right values come from the release (`values.json`), or from reading a file without labrador.
"""

import json
import shutil
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy.io import fits
from safetensors.numpy import load_file

import labrador
from labrador import storage
from labrador.analysis.angles import branch_start, on_branch
from labrador.analysis.settings_file import with_settings_file
from labrador.cli.main import run
from labrador.jobs.condor.site import load_site
from labrador.neural.config import load_config
from labrador.neural.model.bundle import Model
from labrador.neural.training.packing import unpack
from labrador.neural.training.run import Run
from labrador.neural.training.stages import run_task
from labrador.options import declared
from labrador.settings import Settings
from tests import support
from tests.released.comparison import losses
from tests.released.conftest import RELEASES

each_model = pytest.mark.parametrize("name", ["spline", "autoregressive"])


def read(path):
    return json.loads(path.read_text())


def results_of(release):
    """Each result's folder, and the quantiles that the release read from it."""
    values = read(release / "values.json")
    others = {release / "results" / name: own for name, own in values.get("results", {}).items()}
    return {release / "result": values["result"], **others}


RESULTS = {folder: value for each in RELEASES for folder, value in results_of(each).items()}


@pytest.fixture
def copied(release, tmp_path, monkeypatch):
    """A copy to work in, elsewhere than where the files were written."""
    folder = shutil.copytree(release, tmp_path / "copy")
    monkeypatch.chdir(folder)
    return folder


def test_no_file_is_large_or_names_an_absolute_path(release):
    contents = [path.read_bytes() for path in release.rglob("*") if path.is_file()]
    assert max(map(len, contents)) < 300_000
    assert sum(map(len, contents)) < 3_000_000
    assert not any(b'"/' + top in data for data in contents for top in (b"home", b"tmp", b"work"))


@pytest.mark.parametrize("folder", RESULTS, ids=lambda folder: "/".join(folder.parts[-3:]))
def test_a_result_opens_whole(folder):
    result = labrador.load_result(folder)
    with h5py.File(folder / "samples.h5") as file:
        for name in file:
            np.testing.assert_array_equal(result.samples[name], file[name])
    sky_map = fits.getdata(folder / "skymap.multiorder.fits", 1)
    for name in sky_map.names:
        np.testing.assert_array_equal(result.sky_map[name], sky_map[name])
    summary = read(folder / "summary.json")
    del summary["format"], summary["format_version"]
    assert losses(summary, result.summary) == []
    assert (result.trusted, result.warnings) == (summary["trusted"], summary["warnings"])
    for name, quantiles in RESULTS[folder].items():
        np.testing.assert_allclose(result.quantiles(name), quantiles, rtol=1e-13)


def test_an_injection_gives_the_result_that_it_gave(copied, capsys):
    arguments = read(copied / "values.json")["arguments"]
    words = [
        f"--{key}={name}={at}" for key in ("strain", "asd") for name, at in arguments[key].items()
    ]
    words += [f"--gps={arguments['gps']}", "--truth=injection/injection.json", "--seed=0"]
    words += support.ALIGNED_FLAGS.split()  # The changelog's step.
    assert run(["infer", *words, "--no-plots", "--out=again"]) == 0
    (row,) = (line for line in capsys.readouterr().out.splitlines() if "chirp_mass [" in line)
    assert float(row.split()[-1]) == 20

    assert run(["compare", "result", "again", "--no-plots"]) == 0
    before, now = (labrador.load_result(name).summary for name in ("result", "again"))
    error = np.hypot(before["log_bayes_factor_error"], now["log_bayes_factor_error"])
    assert now["log_bayes_factor"] == pytest.approx(before["log_bayes_factor"], abs=4 * error)
    differences = read(copied / "comparison.json")["parameters"]
    # Kolmogorov's bound, which chance exceeds for some parameter in one run of a thousand.
    variance = 1 / before["n_eff"] + 1 / now["n_eff"]
    largest_gap = np.sqrt(variance * np.log(2000 * len(differences)) / 2)
    assert max(row["largest_cdf_gap"] for row in differences.values()) < largest_gap


def repeated(folder):
    """The settings that a stored summary gives today."""
    arguments = with_settings_file({"settings": folder / "summary.json"})
    return Settings.checked(
        **{name: arguments[name] for name in arguments.keys() & declared(Settings)}
    )


@pytest.mark.parametrize("folder", RESULTS, ids=lambda folder: "/".join(folder.parts[-3:]))
def test_a_summary_names_its_own_model(folder, monkeypatch):
    monkeypatch.chdir(next(each for each in RELEASES if each in folder.parents))
    summary, settings = read(folder / "summary.json"), repeated(folder)
    assert settings.inference_prior.described() == summary["prior"]
    then = summary.get("waveform", {"approximant": "IMRPhenomXAS"})
    assert (settings.waveform != "auto", losses(then, settings.signal_model.described())) == (
        True,
        [],
    )
    assert not settings.tides or settings.signal_model.neutron_star_max >= 1000
    if "calibration" in summary:
        assert settings.calibration_convention == summary["calibration"]["convention"]


def test_a_summary_repeats_its_run_under_the_limits_that_were_the_defaults(monkeypatch):
    monkeypatch.chdir(Path(__file__).parent / "b70b6fd")
    before = read(Path("results/lvk/summary.json"))
    assert before["settings"]["chirp_mass_range"] is None
    now = labrador.infer(settings="results/lvk/summary.json").summary
    assert (now["prior"], now["waveform"]) == (before["prior"], before["waveform"])
    assert now["settings"]["strict_limits"]
    error = np.hypot(before["log_bayes_factor_error"], now["log_bayes_factor_error"])
    assert now["log_bayes_factor"] == pytest.approx(before["log_bayes_factor"], abs=4 * error)


@each_model
def test_a_configuration_keeps_its_settings_and_its_defaults(release, name):
    filled_in = read(release / f"models/{name}/model.json")["config"]
    curves = tomllib.loads((release / f"{name}.toml").read_text())["noise"]["asd"]
    filled_in["noise"]["asd"] = {key: str((release / at).resolve()) for key, at in curves.items()}
    assert losses(filled_in, load_config(release / f"{name}.toml").model_dump(mode="json")) == []


@pytest.mark.parametrize("path", [path for each in RELEASES for path in each.glob("settings.toml")])
def test_a_settings_file_sets_what_it_set(path):
    then = read(path.parent / "results/settings/summary.json")["settings"]
    names = {name.replace("-", "_") for name in tomllib.loads(path.read_text())}
    now = Settings.checked(**with_settings_file({"settings": path})).described()
    assert losses({name: then[name] for name in names - {"format_version"}}, now) == []


def test_a_site_file_keeps_its_settings(release):
    site = load_site(release / "site.toml")
    assert losses(read(release / "values.json")["site"], site.model_dump()) == []


@each_model
def test_a_model_opens_whole(release, name, tmp_path):
    folder = release / "models" / name
    Model.load(folder).save(tmp_path)
    saved = load_file(tmp_path / "arrays.safetensors")
    for key, array in load_file(folder / "arrays.safetensors").items():
        np.testing.assert_array_equal(saved[key], array, strict=True)
    assert (tmp_path / "unfolder.json").read_bytes() == (folder / "unfolder.json").read_bytes()
    before, now = read(folder / "model.json"), read(tmp_path / "model.json")
    assert losses({key: before[key] for key in ("config", "provenance")}, now) == []


def assert_draws_as_released(folder, name, model):
    values = read(folder / "values.json")
    result = labrador.infer(**values["arguments"], model=model, seed=0)
    assert result.summary["model"]["name"] == name
    levels = np.array([0.05, 0.5, 0.95])
    # The binomial error of the difference between two independent sets of draws.
    error = np.sqrt(2 * levels * (1 - levels) / len(result.samples["weight"]))
    for parameter, quantiles in values["models"][name].items():
        drawn, weight = result.samples[parameter], result.samples["weight"]
        if quantiles[0] < drawn.min() or quantiles[-1] > drawn.max():  # An angle's, across zero.
            drawn = on_branch(parameter, drawn, branch_start(parameter, drawn, weight))
        below = (drawn < np.array(quantiles)[:, None]).mean(axis=1)
        assert np.all(np.abs(below - levels) < 4 * error), parameter


@each_model
def test_a_model_draws_the_posterior_that_it_drew(copied, name):
    assert_draws_as_released(copied, name, f"models/{name}")


@each_model
def test_a_chunk_made_today_belongs_with_the_stored_ones(copied, name):
    chunk = copied / f"runs/{name}/simulations/training-00001.safetensors"
    stored = unpack(load_file(chunk))
    chunk.unlink()
    assert run(["stage", "simulate", f"{name}.toml", f"--out=runs/{name}", "--chunk=1"]) == 0
    made = unpack(load_file(chunk))
    for key, array in stored.items():
        # Another processor rounds otherwise, and a fit may then end on another of two equal peaks.
        is_close = np.isclose(made[key], array, rtol=1e-5, atol=1e-3 * array.std(axis=0))
        assert np.all(is_close.mean(axis=0) > 0.98), key


@each_model
def test_a_half_finished_run_resumes_to_the_same_model(copied, name):
    folder = copied / "runs" / name
    checkpoint = folder / "flow.checkpoint.safetensors"
    record = storage.read_notes(checkpoint, "run")["record"]
    finished = set(folder.rglob("*.safetensors")) - {checkpoint}
    before = {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in finished}

    training, steps = Run(load_config(copied / f"{name}.toml"), folder), []
    run_task(training, training.tasks["flow"], 1, lambda done, total: steps.append(done), "cpu")
    assert steps[0] == record["step"] + 1 > 1
    for task in training.tasks.values():
        run_task(training, task, 1, support.no_progress, "cpu")
    assert run(["train", f"{name}.toml", "--out", str(folder)]) == 0
    assert {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in finished} == before

    # The release trained `models/NAME` on the same chunks, without a break.
    resumed, unbroken = (
        Model.load(folder).provenance,
        Model.load(copied / "models" / name).provenance,
    )
    for stage in ("flow", "unfolder"):
        assert resumed[stage]["validation_loss"] == pytest.approx(
            unbroken[stage]["validation_loss"], rel=1e-4
        )
    assert_draws_as_released(copied, name, folder)
