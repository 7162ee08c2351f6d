"""The paper's two tables."""

import numpy as np

from labrador.neural.config import Config
from replication.exhibits import Exhibit, model_substitutes
from replication.plan import MASSES, Build

# As table II of Roulet et al. (2026) quotes them. None of these was run here.
_OTHER_MODELS = [
    ["labrador, as published", "2.2e5", "10 h, V100", "1%", "", "Roulet et al. 2026"],
    ["Dingo", "1.3e8", "16-18 d, V100", "1.4%", "P", "Dax et al. 2021, 2022; Kofler et al. 2025"],
    ["Dingo-IS", "1.3e8", "", "10%", "P, HM", "Dax et al. 2023"],
    ["Dingo-BNS", "1.3e8", "", "17%", "P, T", "Dax et al. 2025"],
    ["Dingo-T1", "1.6e8", "9.5 d, 8 A100", "4.2%", "P, HM, N", "Kofler et al. 2025"],
    ["Dingo, eccentric", "", "11 d, A100", "3.3%", "E, HM", "Gupte et al. 2025"],
    ["Dingo, Einstein Telescope", "", "6 d, A100", "10%", "P, HM", "Santoliquido et al. 2025"],
    ["Dingo, lensed", "", "14 d, A100", "", "P, HM, L", "Caldarola et al. 2026"],
    ["Dingo-LISA", "3.6e8", "10 d, A100", "22%", "HM", "Spadaro et al. 2026"],
    ["AMPLFI", "6e6", "20 h, A40", "", "", "Chatterjee et al. 2024"],
]


def _distributions(config: Config) -> dict[str, str]:
    proposal = config.proposal
    assert proposal.distance == "primary" and not proposal.orientation_power
    far, near = (proposal.chirp_distance_scale / snr for snr in proposal.snr)
    return {
        f"Chirp distance at {config.features.primary} [Mpc]": f"uniform ({near:g}, {far:g})",
        "Chirp mass [solar masses]": "log-uniform ({:g}, {:g})".format(*proposal.chirp_mass),
        "Mass ratio": f"log-uniform ({proposal.mass_ratio_min:g}, 1)",
        "chi_eff, cos(inclination), sin(declination)": "uniform (-1, 1)",
        "C_2z": "uniform (0, 1)",
        "Phase, right ascension": "uniform (0, 2 pi)",
        "Polarization": "uniform (0, pi)",
        "Kept if the reference's network SNR is": "{:g} to {:g}".format(*proposal.snr_cut),
        "Simulations before that cut": f"{config.simulations.training:,}",
    }


def simulation_prior(build: Build) -> Exhibit:
    low, high = (_distributions(build.plan.configs[masses]) for masses in MASSES)
    return Exhibit(
        "The distribution of the simulations, from the paper's configurations as this profile runs "
        "them. The paper prints 3e4 for chirp distance times SNR, which would put every simulation "
        "below an SNR of 5.",
        table=[["Parameter", *MASSES], *([name, low[name], high[name]] for name in low)],
    )


def models(build: Build) -> Exhibit:
    rows = [["Model", "Weights", "Training the networks", "Efficiency", "Physics", "Source"]]
    for model in build.plan.models:
        networks = [build.model(model).provenance[name] for name in ("rescaler", "flow")]
        hours = sum(notes["seconds"] for notes in networks) / 3600
        flow = networks[-1]
        device = "a GPU" if flow["device"] == "cuda" else f"{flow['threads']} CPU core(s)"
        median = np.median([row["efficiency"] for row in build.efficiencies(model)])
        size = f"{sum(notes['weights'] for notes in networks):.1e}".replace("e+0", "e")
        cost = f"{hours:.2g} h, {device}"
        rows.append([f"labrador, {model}", size, cost, f"{median:.1%}", "", "Measured here"])
    return Exhibit(
        "Neural posterior estimators and their median efficiency. The rows that were not measured "
        "here are as the paper quotes them, for other physics and other ranges. "
        "P: precession, HM: higher modes, T: tides, N: varying networks, L: lensing, "
        "E: eccentricity.",
        table=rows + _OTHER_MODELS,
        substitutes=model_substitutes(build),
    )
