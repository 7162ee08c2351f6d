"""selection.h5: its density against astropy and closed forms, and its cut against bilby."""

import bilby
import numpy as np
import pytest
from astropy.cosmology import Planck15
from bilby.core import prior as priors

import labrador
from labrador.campaign.backgrounds import Gaussian
from labrador.campaign.detection import Detection
from labrador.campaign.population import Population
from labrador.report.injection_files import default_curves
from labrador.settings import Settings
from labrador.strain.band import Band

SPINS = {f"a_{body}": priors.Uniform(0, 0.5) for body in "12"}


def drawn(population, rng, count=20_000, **settings):
    """Every source, as the columns of selection.h5."""
    population = Population.of(population, Settings.checked(**settings))
    sources = population.draw(np.full(count, 1.4e9), np.zeros(count), rng)
    sources = sources[sources.is_allowed]
    return population.columns(sources) | {"prior": sources.density * count / len(sources)}


def test_the_density_in_gwpopulations_own_variables(rng):
    def above_ten(reference, mass_1_source):
        return {"minimum": 10 / mass_1_source}

    found = drawn(
        priors.ConditionalPriorDict(
            {
                "mass_1_source": priors.PowerLaw(-2, 20, 50),
                "mass_ratio": priors.ConditionalPowerLaw(above_ten, alpha=1, minimum=0, maximum=1),
                "redshift": bilby.gw.prior.UniformSourceFrame(0, 1, name="redshift"),
                "tilt_1": priors.Sine(),
                **SPINS,
            }
        ),
        rng,
        500,
    )
    mass, ratio, z = found["mass_1"], found["mass_ratio"], found["redshift"]
    grid = np.linspace(0, 1, 1000)
    volume, here = (Planck15.differential_comoving_volume(x).value / (1 + x) for x in (grid, z))
    expected = mass**-2 / (1 / 20 - 1 / 50) * 2 * ratio / (1 - (10 / mass) ** 2)
    expected *= here / np.trapezoid(volume, grid) * (1 / 0.5) ** 2 * (1 / 2) ** 2
    assert (mass * ratio).min() > 10
    np.testing.assert_allclose(found["prior"], expected, rtol=2e-3)


@pytest.mark.parametrize(
    "population",
    [
        {"chirp_mass": priors.Uniform(15, 70), "mass_ratio": priors.PowerLaw(1, 0.4, 1)},
        {"chirp_mass_source": priors.Uniform(15, 40), "mass_ratio": priors.Uniform(0.4, 1)},
        {"mass_1": priors.Uniform(15, 70), "mass_2": priors.Uniform(15, 70)},
        {"mass_1_source": priors.LogUniform(25, 45), "mass_2_source": priors.Uniform(12, 45)},
        {
            "mass_1": priors.Uniform(30, 90),
            "mass_ratio": bilby.gw.prior.UniformInComponentsMassRatio(0.2, 1),
            "mass_2_source": priors.Constraint(14, 50),
        },
    ],
)
@pytest.mark.parametrize("is_aligned", [False, True])
def test_the_draws_and_their_density_measure_a_box(population, is_aligned, rng):
    """The mean of 1 / prior over the draws that fall in a region is its volume."""
    population = population | {f"chi_{b}": priors.Uniform(-0.5, 0.5) for b in "12" if is_aligned}
    population |= {} if is_aligned else SPINS
    far = {"redshift": priors.Uniform(0.1, 0.6)}, {"luminosity_distance": priors.Uniform(800, 3500)}
    found = drawn(population | far[is_aligned], rng, 100_000)
    box = {"mass_1": (28, 42), "mass_ratio": (0.55, 0.95), "redshift": (0.2, 0.5)}
    box |= {"a_1": (0.05, 0.5), "a_2": (0, 0.45), "cos_tilt_1": (-1, 1), "cos_tilt_2": (-0.9, 1)}
    inside = np.all([(found[k] > low) & (found[k] < high) for k, (low, high) in box.items()], 0)
    terms = inside / found["prior"] / np.prod(np.diff([*box.values()]))
    error = terms.std() / np.sqrt(len(terms))
    assert error < 0.03
    assert terms.mean() == pytest.approx(1, abs=4 * error)


@pytest.mark.slow
def test_the_detected_share_is_that_of_bilbys_detectors(prior_file, tmp_path, read, rng):
    written = labrador.inject(
        prior_file, 1, out=tmp_path, selection_count=3000, waveform="IMRPhenomXAS", cores=1
    )
    selection = read(written.selection)
    assert (selection["analysis_time"], selection["total_generated"]) == (1, written.n_drawn)
    assert selection["observed_snr"].min() >= 10 > selection["optimal_snr"].min() + 1
    share = len(selection["prior"]) / selection["total_generated"]

    detectors = bilby.gw.detector.InterferometerList(["H1", "L1"])
    for detector, curve in zip(detectors, default_curves().values(), strict=True):
        detector.minimum_frequency = 15
        detector.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            frequency_array=curve.frequencies, psd_array=curve.psd
        )
    detectors.set_strain_data_from_zero_noise(1024, 1, 0)
    generator = bilby.gw.WaveformGenerator(
        1,
        1024,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={"waveform_approximant": "IMRPhenomXAS", "minimum_frequency": 15},
    )
    population, chances = priors.PriorDict(str(prior_file)), []
    for _ in range(120):
        source = {name: prior.rescale(rng.random()) for name, prior in population.items()}
        z = 0.8 * (len(chances) + 0.5) / 120  # Evenly, and weighted by its density.
        source["mass_1"] = source.pop("mass_1_source") * (1 + z)
        source |= {"luminosity_distance": Planck15.luminosity_distance(z).value, "phase": 0.0}
        del source["redshift"]
        plus = generator.frequency_domain_strain(source | {"theta_jn": 0.0})["plus"]
        face_on = [np.sqrt(detector.optimal_snr_squared(plus).real) for detector in detectors]
        snrs = []
        for ra, sine, psi, cosine in rng.uniform([0, -1, 0, -1], [2 * np.pi, 1, np.pi, 1], (40, 4)):
            place = ra, np.arcsin(sine), 1e9, psi
            patterns = [
                [d.antenna_response(*place, k) for k in ("plus", "cross")] for d in detectors
            ]
            snrs.append(face_on * np.hypot(*(np.array(patterns) * [(1 + cosine**2) / 2, cosine]).T))
        observed = np.abs(snrs + rng.standard_normal((50, 40, 2, 2)) @ [1, 1j])
        chances.append(3 * (z / 0.8) ** 2 * np.mean(np.linalg.norm(observed, axis=-1) > 10))
    error = np.std(np.diff(chances)) / np.sqrt(2 * len(chances))
    assert error < 0.1 * share
    assert share == pytest.approx(np.mean(chances), abs=3 * np.hypot(error, 0.02 * share))


def test_the_cheap_estimates_lose_no_source(rng):
    """Heavy and unequal binaries, which the quadrupole alone describes worst."""
    heavy = {"mass_1": priors.LogUniform(50, 700), "mass_ratio": priors.Uniform(0.1, 1)}
    population = Population.of(heavy | {"redshift": priors.Uniform(0.1, 1.2)}, Settings.checked())
    detection = Detection(population, Gaussian.of(default_curves(), Band(), 1.4e9, 1e6))
    sources = detection._draw(1000, rng)
    snrs = detection.optimal_snrs(sources.drawn.source, sources.slots)
    expected = sources.slots.gps[np.linalg.norm(snrs + sources.slots.noise, axis=1) >= 10]
    assert len(expected) > 100
    assert len(detection._bounds) == 2
    np.testing.assert_array_equal(detection._passing(sources, 10).slots.gps, expected)


def test_a_wider_population_for_the_selection(prior_file, tmp_path, read):
    wider = dict(priors.PriorDict(str(prior_file))) | {
        "mass_1_source": priors.Uniform(10, 80),
        "mass_2_source": priors.Constraint(0, 40),
    }
    written = labrador.inject(
        prior_file,
        1,
        out=tmp_path,
        selection_population=wider,
        selection_count=1,
        min_snr=0,
        waveform="IMRPhenomXAS",
    )
    selection = read(written.selection)
    assert selection["mass_1"].max() > 60
    assert (selection["mass_1"] * selection["mass_ratio"]).max() < 40
    assert selection["total_generated"] == len(selection["prior"]) < 256
