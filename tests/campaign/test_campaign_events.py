"""A campaign's events, as `infer` sees them, against signals that bilby makes from their truth."""

import json
import shutil

import bilby
import numpy as np
import pytest
from scipy import stats

import labrador
from labrador.cli.main import run
from labrador.errors import InputError
from labrador.report.injection_files import default_curves
from labrador.strain.band import Band
from labrador.strain.injection import noise_series, write_gwosc_file
from labrador.strain.loading import load_observation
from labrador.strain.recording import Recording

QUICK = {"waveform": "IMRPhenomXAS", "maximum_frequency": 400, "cores": 1}
START = 1_400_000_000


@pytest.fixture(scope="module")
def campaign(prior_file, tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaign")
    labrador.inject(prior_file, 8, out=folder, selection_count=0, **QUICK)
    return folder


def filtered(path, band=None):
    """bilby's optimal and complex matched-filter SNRs in the data of a recipe, and its document."""
    document = json.loads(path.read_text())
    event = load_observation(injection=path, band=band).holding(
        document["parameters"]["chirp_mass"]
    )
    truth, model = dict(document["parameters"]), document["waveform"]
    if "a_1" in truth:
        truth = {k: v for k, v in truth.items() if not k.startswith(("chi_", "spin_"))}
    duration, rows = 1 / event.resolution, np.rint(event.frequencies / event.resolution).astype(int)
    waves = bilby.gw.WaveformGenerator(
        duration,
        2048,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={
            "waveform_approximant": model["approximant"],
            "reference_frequency": model["reference_frequency"],
            "minimum_frequency": event.frequencies[0],
        },
    ).frequency_domain_strain({k: v for k, v in truth.items() if not k.endswith("_source")})
    sites = {
        f"E{index}": item
        for index, item in enumerate(bilby.gw.detector.InterferometerList(["ET"]), 1)
    }
    optimal, matched = [], []
    for name, strain, measure in zip(event.detectors, event.strain, event.measure, strict=True):
        detector = sites.get(name) or bilby.gw.detector.get_empty_interferometer(name)
        detector.minimum_frequency = 1
        detector.set_strain_data_from_zero_noise(2048, duration, event.gps)
        signal = detector.get_detector_response(waves, truth)[rows]
        optimal.append(np.sqrt(measure @ np.abs(signal) ** 2))
        matched.append(measure @ (strain * signal.conj()) / optimal[-1])
    return np.array(optimal), np.array(matched), document


def test_the_cut_is_on_the_data_that_are_analysed(campaign, read):
    gains = []
    for row, truth in zip(read(campaign / "events.csv"), read(campaign / "truth.csv"), strict=True):
        optimal, matched, _ = filtered(
            campaign / row["injection"], Band({}, {"H1": 400, "L1": 400})
        )
        assert np.linalg.norm(optimal) == pytest.approx(float(truth["optimal_snr"]), rel=2e-3)
        assert np.linalg.norm(matched) == pytest.approx(float(truth["observed_snr"]), abs=0.05)
        assert float(truth["observed_snr"]) >= 10
        gains += [*(matched - optimal)]
    assert 0.6 < np.std(np.imag(gains)) < 1.5


def test_the_sources_are_the_truth_in_the_variables_of_a_population(campaign, read):
    for rows in zip(read(campaign / "sources.csv"), read(campaign / "truth.csv"), strict=True):
        assert rows[0].pop("name") == rows[1].pop("name")
        source, truth = ({name: float(value) for name, value in row.items()} for row in rows)
        assert source["mass_1"] == pytest.approx(truth["mass_1_source"])
        assert source["redshift"] == pytest.approx(truth["redshift"])
        assert source["a_2"] * source["cos_tilt_2"] == pytest.approx(truth["chi_2"])
        assert source["prior"] > 0


def test_the_noise_is_gaussian_with_its_curve(campaign):
    event = load_observation(injection=campaign / "injections/injection-00000.json").shortest
    kept = (event.frequencies > 200) & (event.frequencies < 400)
    white = (event.strain * np.sqrt(event.measure))[:, kept][:, ::2] / np.sqrt(1 - 1.25 / 32)
    assert stats.kstest(white.real.ravel(), "norm").pvalue > 1e-3
    assert abs(np.corrcoef(white.real)[0, 1]) < 4 / np.sqrt(white.shape[1])


def test_a_precessing_source_in_the_einstein_telescope(tmp_path):
    heavy = {"mass_1_source": 40, "mass_ratio": 0.4, "redshift": 2, "a_1": 0.7, "tilt_1": 1.2}
    options = {"detectors": ["E1", "E2", "E3"], "minimum_frequency": 5, "maximum_frequency": 400}
    labrador.inject(heavy, 1, out=tmp_path, selection_count=0, **options)
    band = Band(*(dict.fromkeys(options["detectors"], end) for end in (5, 400)))
    optimal, matched, document = filtered(tmp_path / "injections/injection-00000.json", band)
    assert document["waveform"]["approximant"] == "IMRPhenomXPHM"
    assert {name: document["parameters"][name] for name in heavy} == pytest.approx(heavy)
    np.testing.assert_allclose(optimal, [*document["optimal_snr"].values()], rtol=0.01)
    assert np.linalg.norm(matched) == pytest.approx(document["observed_snr"], abs=0.15)


@pytest.mark.slow
def test_in_the_users_strain(prior_file, tmp_path, read, rng):
    """H1 has four times the power that the usual curve says, and both files have a gap."""
    words = ["inject", "--population", str(prior_file), "--out", str(tmp_path / "campaign")]
    for (name, curve), level in zip(default_curves().items(), (2, 1), strict=True):
        for start in (START, START + 1000):
            samples = level * noise_series(curve, 64 * 1024, 1024, rng)
            path = write_gwosc_file(tmp_path, name, Recording(samples, start, 1024, name))
            words += ["--strain", f"{name}={path}"]
    assert run([*words, "--count", "4", "--waveform", "IMRPhenomXAS", "--cores", "1"]) == 0
    truths, folder = read(tmp_path / "campaign/truth.csv"), tmp_path / "campaign"
    for row, truth in zip(read(folder / "events.csv"), truths, strict=True):
        optimal, matched, _ = filtered(folder / row["injection"])
        # The analysis estimates its own curve.
        gain = float(truth["observed_snr"]) - float(truth["optimal_snr"])
        assert np.linalg.norm(optimal) == pytest.approx(float(truth["optimal_snr"]), rel=0.03)
        assert np.linalg.norm(matched) - np.linalg.norm(optimal) == pytest.approx(gain, abs=0.25)
    selection = read(folder / "selection.h5")
    assert 60 < selection["analysis_time"] * 365.25 * 86400 < 128
    loud = selection["optimal_snr"] > 12
    assert 0.7 < np.std((selection["observed_snr"] - selection["optimal_snr"])[loud]) < 1.3


def test_it_stores_no_strain_and_a_longer_one_starts_alike(campaign, prior_file, tmp_path, read):
    assert max(path.stat().st_size for path in campaign.glob("injections/*.json")) < 5000
    assert {path.suffix for path in campaign.rglob("*.*")} == {".csv", ".json", ".txt"}
    same, other = (
        read(labrador.inject(prior_file, 2, out=tmp_path / str(seed), seed=seed, **QUICK).truth)
        for seed in (0, 1)
    )
    assert same == read(campaign / "truth.csv")[:2] != other


def test_a_recipe_needs_its_curves(campaign, tmp_path):
    alone = shutil.copy(campaign / "injections/injection-00000.json", tmp_path)
    with pytest.raises(InputError, match=r"H1-asd\.txt"):
        load_observation(injection=alone)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda recipe: recipe.update(seed=1), "no longer makes the H1 noise"),
        (lambda recipe: recipe["model"].update(waveform="IMRPhenomXHM"), "makes the H1 signal"),
        (lambda recipe: recipe["detectors"]["L1"].update(asd_sha256=""), "L1-asd.txt has changed"),
        (lambda recipe: recipe["model"].update(prior="code.prior"), "unknown setting"),
        (lambda recipe: recipe["source"].pop("phase"), "as a recipe"),
        (lambda recipe: recipe.update(version=2), "upgrade labrador"),
    ],
)
def test_a_recipe_that_makes_other_strain_is_refused(campaign, tmp_path, change, message):
    path = shutil.copytree(campaign / "injections", tmp_path / "moved") / "injection-00000.json"
    document = json.loads(path.read_text())
    change(document["recipe"])
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=message):
        load_observation(injection=path)


@pytest.mark.parametrize(
    ("lines", "words", "message"),
    [
        ("", "", "needs --count"),
        ("", "--count 0", "--count should be greater"),
        ("", "--count 1 --zero-noise", "--zero-noise is for one event"),
        ("", "--count 1 --detector V1", "V1 needs a noise curve"),
        ("luminosity_distance = 100", "--count 1", "both redshift and luminosity_distance"),
        ("mass_2 = 10", "--count 1", "and has mass_1_source, mass_2, mass_ratio"),
        ("theta_jm = 1", "--count 1", "did you mean theta_jn"),
        ("dec = Uniform(-90, 90)", "--count 1", "dec must lie between"),
        ("chi_ef = Constraint(0, 1)", "--count 1", "cannot constrain chi_ef"),
        ("lambda_1 = 100", "--count 1 --waveform IMRPhenomXPHM", "has no tides"),
        ("mass_1 = Constraint(0, 1)", "--count 1", "0 met its constraints"),
    ],
)
def test_bad_input(prior_file, tmp_path, capsys, monkeypatch, lines, words, message):
    monkeypatch.setattr("labrador.campaign.detection._PATIENCE", 1000)
    (path := tmp_path / "population.prior").write_text(prior_file.read_text() + lines)
    out = tmp_path / "out"
    assert run(["inject", "--population", str(path), "--out", str(out), *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert not (out / "events.csv").exists()


def test_a_campaign_is_not_overwritten(campaign, prior_file):
    with pytest.raises(InputError, match=r"has events\.csv already"):
        labrador.inject(prior_file, 1, out=campaign)


def test_a_campaigns_options_need_a_population(tmp_path, capsys):
    assert run(["inject", "--out", str(tmp_path), "--min-snr", "10"]) == 2
    assert "--min-snr needs --population" in capsys.readouterr().err
