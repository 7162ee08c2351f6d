"""`labrador inject` covers the bands, masses and detectors that `infer` takes."""

import json

import bilby
import h5py
import lal
import lalsimulation
import numpy as np
import pytest
from scipy.signal import welch
from scipy.signal.windows import tukey

from labrador.cli.main import run


@pytest.fixture
def explorer(tmp_path):
    """Cosmic Explorer's curve, which hears a heavy binary best below 15 Hz."""
    series = lal.CreateREAL8FrequencySeries("psd", 0, 0, 0.125, lal.DimensionlessUnit, 32_000)
    lalsimulation.SimNoisePSDCosmicExplorerP1600143(series, 5)
    table = np.column_stack([np.arange(32_000) / 8, np.sqrt(series.data.data)])[48:]
    np.savetxt(tmp_path / "curve.txt", table)
    return tmp_path / "curve.txt"


def injected(folder, words):
    assert run(["inject", "--out", str(folder), *words.split()]) == 0
    strain = {}
    for path in folder.glob("*.hdf5"):
        with h5py.File(path) as file:
            strain[path.name[2:4]] = file["strain/Strain"][:]
    return strain, json.loads((folder / "injection.json").read_text())


def test_a_planned_detector_has_its_design_noise_from_5_hz(tmp_path):
    words = "--detector E1 --chirp-mass 200 --snr 30 --minimum-frequency 5 --sample-rate 1024"
    signal = injected(tmp_path / "signal", f"{words} --zero-noise")[0]["E1"]
    noise = injected(tmp_path / "both", words)[0]["E1"] - signal
    frequencies, power = welch(noise, 1024, nperseg=4096)
    design = bilby.gw.detector.PowerSpectralDensity(psd_file="ET_D_psd.txt")
    psd, low = design.power_spectral_density_interpolated, (frequencies > 5.4) & (frequencies < 10)
    assert np.mean(power[low] / psd(frequencies[low])) == pytest.approx(1, abs=0.3)
    grid = np.arange(5 * 32, 512 * 32) / 32
    spectrum = np.fft.rfft(signal * tukey(len(signal), 0.1))[5 * 32 : -1] / 1024
    assert np.sqrt(np.sum(np.abs(spectrum) ** 2 / psd(grid)) / 8) == pytest.approx(30, rel=0.01)


def test_the_signal_is_whole_from_10_hz(explorer, tmp_path, capsys):
    words = f"--chirp-mass 150 --distance 15900 --zero-noise --detector V1 --asd V1={explorer}"
    strain, truth = injected(tmp_path / "new", f"{words} --minimum-frequency 10")
    assert "--minimum-frequency 10" in capsys.readouterr().out
    assert [*strain] == ["V1"]
    values, rows = truth["parameters"], slice(320, 3200)
    masses = values["mass_1"] * lal.MSUN_SI, values["mass_2"] * lal.MSUN_SI
    view = 15_900e6 * lal.PC_SI, values["theta_jn"], values["phase"], 0, 0, 0
    both = lalsimulation.SimInspiralChooseFDWaveform(
        *masses, *[0] * 6, *view, 1 / 32, 10, 128, 100, None, lalsimulation.IMRPhenomXAS
    )
    patterns = lal.ComputeDetAMResponse(
        lal.cached_detector_by_prefix["V1"].response,
        *(values[name] for name in ("ra", "dec", "psi")),
        lal.GreenwichMeanSiderealTime(values["geocent_time"]),
    )
    theirs = np.abs(np.dot(patterns, [part.data.data[rows] for part in both]))
    ours = np.abs(np.fft.rfft(strain["V1"] * tukey(32 * 4096, 0.1)))[rows] / 4096
    np.testing.assert_allclose(ours, theirs, atol=0.003 * theirs.max())
    asd = np.interp(np.arange(320, 3200) / 32, *np.loadtxt(explorer).T)
    snr = np.linalg.norm(theirs / asd) * np.sqrt(4 / 32)
    assert truth["optimal_snr"]["V1"] == pytest.approx(snr, rel=0.002)


def test_the_noise_follows_its_curve_over_the_widest_band(explorer, tmp_path):
    words = f"--snr 0.01 --duration 128 --sample-rate 8192 --detector H1 --asd H1={explorer}"
    frequencies, power = welch(injected(tmp_path / "new", words)[0]["H1"], 8192, nperseg=4 * 8192)
    frequencies, power = frequencies[40:15_600], power[40:15_600]
    ratios = power / np.interp(frequencies, *np.loadtxt(explorer).T) ** 2
    for low, high in ((10, 12), (12, 15), (1500, 3900)):
        # Over 500 independent values each, so four standard deviations.
        assert ratios[(frequencies >= low) & (frequencies <= high)].mean() == pytest.approx(
            1, abs=0.22
        )


@pytest.mark.parametrize(
    "words",
    [
        "--chirp-mass 300 --mass-ratio 0.02 --waveform IMRPhenomXPHM",
        "--chirp-mass 300 --distance 100000",
        "--chirp-mass 0.8 --mass-ratio 0.02 --duration 16",
    ],
)
def test_it_reaches_the_ends_of_the_masses_and_distances(words, tmp_path):
    strain, truth = injected(tmp_path, f"{words} --zero-noise --sample-rate 1024")
    assert all(samples.any() for samples in strain.values())
    assert np.isfinite([*truth["parameters"].values()]).all()


def test_equal_masses_with_precession_are_the_limit_of_unequal_ones(tmp_path):
    words = "--a-1 0.7 --tilt-1 1 --a-2 0.5 --tilt-2 2 --zero-noise --sample-rate 1024 --mass-ratio"
    equal, near = (injected(tmp_path / q, f"{words} {q}")[0]["H1"] for q in ("1", "0.99999"))
    assert np.linalg.norm(equal - near) < 0.01 * np.linalg.norm(near)


def test_its_command_for_stars_asks_for_tides(tmp_path, capsys):
    injected(tmp_path, "--chirp-mass 1.2 --lambda-1 300 --duration 16 --sample-rate 1024")
    assert "--tides" in capsys.readouterr().out.split()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--detector K1", "--detector K1 needs a noise curve"),
        ("--detector L1 --asd V1=cogwheel:asd_V_O3", "which --detector leaves out"),
        ("--maximum-frequency 3000", "needs a --sample-rate"),
        ("--minimum-frequency 4", "--minimum-frequency"),
        ("--chirp-mass 300 --mass-ratio 0.02 --minimum-frequency 40 --distance 9", "in the band"),
    ],
)
def test_refusals(words, message, tmp_path, capsys):
    assert run(["inject", "--out", str(tmp_path / "new"), *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "new").exists()
