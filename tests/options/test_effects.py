"""What each option does to a result, against something that was made without it."""

import bilby
import numpy as np
import pytest
from gwpy.frequencyseries import FrequencySeries
from gwpy.timeseries import TimeSeries
from scipy.signal.windows import tukey

import labrador
from labrador.model import approximants, automatic
from labrador.report.comparison import differences
from labrador.report.files import BILBY
from tests.support import DETECTORS, GPS

SAMPLED = "chirp_mass mass_ratio chi_1 chi_2 luminosity_distance theta_jn ra dec psi phase"
BANDS = {"H1": (30, 1024), "L1": (22, 140)}


def bilby_log_likelihoods(
    result, injected, approximant="IMRPhenomXAS", reference_frequency=100, bands=None, span=None
):
    """Of the heaviest samples, from the files. A `span` is in seconds from the merger."""
    start, duration = GPS - 24, 32
    frequencies = np.arange(1024 * duration + 1) / duration
    detectors = bilby.gw.detector.InterferometerList(list(DETECTORS))
    for detector in detectors:
        series = TimeSeries.read(injected.strain[detector.name], format="hdf5.gwosc")
        spectrum = np.fft.rfft(series.value * tukey(len(series), 2 / duration)) / 4096
        spectrum = spectrum[: len(frequencies)]
        band = (bands or {}).get(detector.name, (15, 1024))
        if span:
            asd = np.interp(frequencies, *np.loadtxt(injected.asd[detector.name]).T)
            white = np.fft.irfft(spectrum / asd * (frequencies >= band[0]))
            first, last = ((end + 24) * 2048 for end in span)
            window = tukey(last - first, 0.8 / (span[1] - span[0]))
            spectrum = asd * np.fft.rfft(white * np.pad(window, (first, len(white) - last)))
        detector.minimum_frequency, detector.maximum_frequency = band
        detector.set_strain_data_from_frequency_domain_strain(spectrum, 2048, duration, start)
        detector.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            asd_file=str(injected.asd[detector.name])
        )
    generator = bilby.gw.WaveformGenerator(
        duration,
        2048,
        start,
        bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={
            "waveform_approximant": approximant,
            "reference_frequency": reference_frequency,
            "minimum_frequency": 15,
        },
    )
    likelihood = bilby.gw.GravitationalWaveTransient(detectors, generator)
    names, samples = (*SAMPLED.split(), "geocent_time"), result.samples
    points = [{name: samples[name][row] for name in names} for row in heaviest(result)]
    return np.array([likelihood.log_likelihood_ratio(point) for point in points])


def heaviest(result):
    return np.argsort(result.samples["weight"])[-6:]


def bilby_errors(result, injected, *arguments, **keywords):
    theirs = bilby_log_likelihoods(result, injected, *arguments, **keywords)
    return np.abs(theirs - result.samples["log_likelihood"][heaviest(result)])


def assert_same_posterior(first, second):
    """Within sampling error: the bound on a distribution's gap is passed once in 10,000."""
    noise = np.sqrt(sum(np.sum(result.samples["weight"] ** 2) for result in (first, second)))
    gaps = {name: row.largest_cdf_gap for name, row in differences(first, second).items()}
    assert max(gaps.values()) < 2.2 * noise < 0.2, gaps
    assert first.summary["log_bayes_factor"] == pytest.approx(
        second.summary["log_bayes_factor"], abs=4 * noise
    )


@pytest.fixture(scope="module")
def plain(injected):
    return injected.infer(n_eff=2000, seed=1)


@pytest.mark.parametrize("method", ["refined", "reweighted"])
def test_a_band_is_a_truncated_noise_curve(injected, plain, method):
    curves = {}
    for name, (low, high) in BANDS.items():
        frequencies, asd = np.loadtxt(injected.asd[name]).T
        kept = (frequencies >= low) & (frequencies <= high)
        curves[name] = FrequencySeries(asd[kept], frequencies=frequencies[kept])
    truncated = injected.infer(n_eff=400, seed=1, asd=curves)
    # A curve may serve one frequency beyond its ends, and each is worth about 0.1 in ln B.
    bands = truncated.summary["bands"]
    np.testing.assert_allclose([*bands.values()], [*BANDS.values()], atol=0.04)
    banded = injected.infer(
        n_eff=400,
        method=method,
        minimum_frequency={name: low for name, (low, _) in bands.items()},
        maximum_frequency={"L1": bands["L1"][1]},
    )
    assert banded.summary["bands"] == bands
    assert banded.trusted
    assert_same_posterior(banded, truncated)
    assert banded.summary["log_bayes_factor"] < plain.summary["log_bayes_factor"] - 5
    assert bilby_errors(banded, injected, bands=bands).max() < 0.05


def test_a_band_can_be_wider_than_the_default(injected):
    frequencies, asd = np.loadtxt(injected.asd["H1"]).T
    wide = np.arange(10, 2048, 0.25)
    curve = FrequencySeries(np.interp(wide, frequencies, asd), frequencies=wide)
    result = injected.infer(
        asd={"H1": curve}, detectors=["H1"], minimum_frequency=12, maximum_frequency=1500
    )
    assert result.summary["bands"] == {"H1": [12, 1500]}
    assert result.summary["likelihood"]["largest_error"] < 0.05


@pytest.mark.parametrize("method", ["refined", "reweighted"])
def test_a_duration_is_that_much_of_the_strain(injected, method):
    short = injected.infer(n_eff=400, method=method, duration=4, minimum_frequency=20)
    assert short.summary["duration"] == 4
    # Noise adds one to -ln(evidence) for each second, hertz and detector. Each taper takes 0.25 s.
    expected = 3.5 * (1024 - 20) * 2 + 16**2 / 2
    assert -short.summary["log_noise_evidence"] == pytest.approx(expected, abs=4 * expected**0.5)
    bands = dict.fromkeys(DETECTORS, (20, 1024))
    assert bilby_errors(short, injected, bands=bands, span=(-2, 2)).max() < 0.05
    assert_same_posterior(short, injected.infer(n_eff=400, seed=1, minimum_frequency=20))


@pytest.mark.parametrize("method", ["refined", "reweighted"])
def test_the_phase_is_lals_at_the_reference_frequency(injected, method, tmp_path):
    result = injected.infer(method=method, reference_frequency=20, out=tmp_path)
    assert bilby_errors(result, injected, reference_frequency=20).max() < 0.05
    assert bilby_errors(result, injected, reference_frequency=100).max() > 10
    told = bilby.read_in_result(tmp_path / BILBY).meta_data["likelihood"]["waveform_arguments"]
    assert told["reference_frequency"] == 20


def test_amortized_draws_keep_their_signals_at_another_reference_frequency(injected):
    usual = injected.infer(method="amortized")
    moved = injected.infer(method="amortized", reference_frequency=20)
    np.testing.assert_allclose(
        bilby_log_likelihoods(moved, injected, reference_frequency=20),
        bilby_log_likelihoods(usual, injected),
        atol=1e-3,
    )


@pytest.mark.parametrize("method", ["refined", "reweighted"])
def test_a_distance_limit_cuts_the_posterior(injected, plain, method):
    limit = plain.quantiles("luminosity_distance")[1]
    weight = plain.samples["weight"] * (plain.samples["luminosity_distance"] <= limit)
    # A prior uniform in volume is that much denser within the smaller sphere.
    evidence = plain.summary["log_bayes_factor"] + np.log(weight.sum() * (15_000 / limit) ** 3)
    cut = labrador.Result(
        plain.samples | {"weight": weight / weight.sum()}, {"log_bayes_factor": evidence}
    )
    limited = injected.infer(n_eff=400, method=method, max_distance=limit)
    assert_same_posterior(limited, cut)
    assert limited.samples["luminosity_distance"].max() <= limit
    assert limited.trusted
    assert "the end of --max-distance" in " ".join(limited.warnings)


def test_amortized_draws_end_at_the_distance_limit(injected, plain):
    limit = plain.quantiles("luminosity_distance")[1]
    distance = injected.infer(method="amortized", max_distance=limit).samples["luminosity_distance"]
    assert len(distance) == 50
    assert 0.9 * limit < distance.max() <= limit


def test_a_known_position_is_in_every_sample(injected):
    """`tests/sampler/test_references.py` holds the rest of the posterior to nested's."""
    result = injected.infer(sky=(1, 0.5))
    assert (set(result.samples["ra"]), set(result.samples["dec"])) == ({1}, {0.5})
    assert bilby_errors(result, injected).max() < 0.05


def test_a_new_approximant_is_one_entry(injected, monkeypatch):
    entry = approximants.Approximant("IMRPhenomD")
    for module in (approximants, automatic):
        monkeypatch.setattr(module, "APPROXIMANTS", [*module.APPROXIMANTS, entry])
    result = injected.infer(waveform="imrphenomd", n_eff=200)
    assert result.trusted
    assert result.summary["waveform"] == {"approximant": "IMRPhenomD", "reference_frequency": 20}
    assert bilby_errors(result, injected, "IMRPhenomD", 20).max() < 0.05
    low, high = result.quantiles("chirp_mass", (0.005, 0.995))
    assert low < 25 < high
    for refused, message in (({"tides": True}, "--tides"), ({"method": "reweighted"}, "--method")):
        with pytest.raises(labrador.InputError, match=f"(?=.*--waveform IMRPhenomD).*{message}"):
            injected.infer(waveform="IMRPhenomD", **refused)
