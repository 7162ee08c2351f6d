"""Prior files as bilby's users write them, for the source `TRUTH`."""

import numpy as np

from tests import lal_signals

TRUTH = lal_signals.source(
    chirp_mass=28.0,
    mass_ratio=0.6,
    a_1=0.5,
    tilt_1=1.0,
    a_2=0.3,
    tilt_2=2.0,
    phi_12=1.5,
    phi_jl=0.3,
)
SNR = 14.0


def observed(approximant="IMRPhenomXPHM", **changes):
    """The arguments of `labrador.infer`, and the source."""
    series, truth = lal_signals.signals(TRUTH | changes, approximant, seconds=48, snr=SNR)
    return lal_signals.data(lal_signals.with_noise(series, np.random.default_rng(1))), truth


def fixing(truth, names):
    return "".join(f"{name} = {float(truth[name])!r}\n" for name in names.split())


def prior_files(truth):
    distance, time = truth["luminosity_distance"], truth["geocent_time"]
    masses = "chirp_mass = Uniform(20, 40)\nmass_ratio = Uniform(0.2, 1)\n"
    return {
        "narrow": f"""
            chirp_mass = Uniform(minimum=27.99, maximum=28.01)
            mass_ratio = Uniform(minimum=0.59, maximum=0.61)
            a_1 = TruncatedGaussian(mu=0.5, sigma=0.01, minimum=0, maximum=1)
            luminosity_distance = Uniform(minimum={distance - 5}, maximum={distance + 5})
            ra = Gaussian(mu=1.2, sigma=0.002)
            dec = Cosine(minimum=0.595, maximum=0.605)
            theta_jn = Sine(minimum=0.45, maximum=0.55)
            geocent_time = Uniform(minimum={time - 0.002}, maximum={time + 0.002})
        """,
        "fixed": masses
        + "luminosity_distance = bilby.gw.prior.UniformSourceFrame("
        + "name='luminosity_distance', minimum=100, maximum=5000)\n"
        + fixing(truth, "a_1 a_2 tilt_1 tilt_2 phi_12 phi_jl psi ra dec geocent_time phase"),
        "constrained": """
            mass_1 = Uniform(minimum=20, maximum=80)
            mass_2 = Uniform(minimum=10, maximum=50)
            mass_ratio = Constraint(minimum=0.25, maximum=1)
            total_mass = Constraint(minimum=64, maximum=70)
            chi_eff = Constraint(minimum=0, maximum=0.4)
            luminosity_distance = PowerLaw(alpha=2, minimum=100, maximum=4000)
        """,
        "non-uniform": f"""
            chirp_mass = LogUniform(minimum=10, maximum=60)
            mass_ratio = PowerLaw(alpha=3, minimum=0.1, maximum=1)
            a_1 = Beta(alpha=1.6, beta=4.1)
            a_2 = Beta(alpha=1.6, beta=4.1)
            cos_tilt_1 = TruncatedGaussian(mu=1, sigma=0.6, minimum=-1, maximum=1)
            tilt_2 = Uniform(minimum=0, maximum=np.pi)
            redshift = LogUniform(minimum=0.02, maximum=1)
            dec = Uniform(minimum=-np.pi / 2, maximum=np.pi / 2)
            psi = Uniform(minimum=0, maximum=1)
            geocent_time = Gaussian(mu={time}, sigma=0.02)
        """,
        "aligned": masses
        + """
            chi_1 = bilby.gw.prior.AlignedSpin(a_prior=Uniform(minimum=0, maximum=0.8))
            chi_2 = 0
        """,
    }
