"""The sampler's coordinates and density, against bilby's draws of the same prior."""

import bilby
import numpy as np
import pytest

from labrador.coordinates.aligned import Cube, Space
from labrador.model.source import EXTRINSIC
from labrador.model.spins import SpinAngles, with_angles
from labrador.settings import Settings
from labrador.weights import cdf_gap

COUNT, BILBYS = 150_000, 20_000
SPINS = {
    **dict.fromkeys(("a_1", "a_2"), "Uniform(0, 0.9)"),
    **dict.fromkeys(("tilt_1", "tilt_2"), "Sine(name=None)"),
}
MASSES = {"chirp_mass": "Uniform(1, 4)", "mass_ratio": "Uniform(0.3, 1)"}
PRIORS = {
    "components": SPINS
    | {"mass_1": "LogUniform(5, 80)", "mass_2": "Uniform(3, 40)"}
    | {"mass_ratio": "Constraint(0.1, 1)", "total_mass": "Constraint(30, 31)"}
    | {"chi_eff": "Constraint(0, 1)"},
    "one fixed mass": SPINS | {"mass_1": "30", "mass_ratio": "PowerLaw(2, 0.1, 1)"},
    "both fixed": SPINS | {"mass_1": "30", "mass_2": "10", "a_1": "0.5", "tilt_2": "0"},
    "total and symmetric": {
        "total_mass": "Gaussian(60, 2)",
        "symmetric_mass_ratio": "Uniform(0.1, 0.25)",
    }
    | {"a_1": "Beta(2, 5)", "a_2": "0", "tilt_1": "Uniform(0.5, 2)", "tilt_2": "Sine(name=None)"},
    "aligned": MASSES
    | {"chi_1": "Uniform(0.4, 0.401)", "chi_2": "Uniform(-0.5, 0.9)"}
    | {"lambda_1": "0", "lambda_2": "LogUniform(10, 3000)"},
    "tidal combinations": MASSES
    | {"chi_1": "0", "chi_2": "0"}
    | {"lambda_tilde": "Uniform(0, 2000)", "delta_lambda_tilde": "Uniform(-500, 500)"}
    | dict.fromkeys(("lambda_1", "lambda_2"), "Constraint(0, 3000)"),
}


def converted(sample):
    sample = bilby.gw.conversion.convert_to_lal_binary_neutron_star_parameters(sample)[0]
    sample = bilby.gw.conversion.generate_mass_parameters(sample)
    first, second = (sample[f"a_{k}"] * np.cos(sample[f"tilt_{k}"]) for k in "12")
    ratio = sample["mass_ratio"]
    return sample | {
        "chi_1": first,
        "chi_2": second,
        "chi_eff": (first + ratio * second) / (1 + ratio),
    }


@pytest.mark.parametrize("name", PRIORS)
def test_the_cube_holds_the_prior(name, rng):
    priors = bilby.core.prior.PriorDict(dict(PRIORS[name]))
    prior = Settings.checked(prior=priors).inference_prior
    own = Cube(Space(prior), prior.chirp_mass_range)
    binary = own.binary(cube := rng.random((COUNT, own.space.n_aligned)))
    errors = np.abs(own.space.rows(binary) - own.rows(cube))[prior.contains_intrinsic(binary)]
    assert np.quantile(errors, 0.999) < 0.01

    sizes = prior.in_plane_sizes(binary, *rng.random((2, COUNT)))
    tilted = with_angles(binary, SpinAngles(*sizes, *rng.random((3, COUNT))), 20).binary
    source = tilted.placed(**dict.fromkeys(EXTRINSIC, np.ones(COUNT)))
    log_weight = own.log_prior(binary) + prior.log_correction(source)
    weight = np.exp(log_weight) * prior.contains_intrinsic(binary)
    n_eff = weight.sum() ** 2 / (weight @ weight)
    assert n_eff > 0.01 * COUNT  # However narrow it is.
    assert weight.mean() == pytest.approx(1, abs=4 / np.sqrt(n_eff) + 0.005)

    is_free = {k: not isinstance(v, bilby.core.prior.Constraint) for k, v in priors.items()}
    theirs = converted(
        {k: priors[k].rescale(rng.random(20 * BILBYS)) for k in priors if is_free[k]}
    )
    kept = np.flatnonzero(
        np.all(
            [np.ones(20 * BILBYS)] + [priors[k].prob(theirs[k]) for k in priors if not is_free[k]],
            axis=0,
        )
    )[:BILBYS]
    ours = binary.columns() | {
        "a_1": np.hypot(sizes[0], binary.chi_1),
        "a_2": np.hypot(sizes[1], binary.chi_2),
    }
    for key, values in ours.items():
        other = np.broadcast_to(theirs[key], 20 * BILBYS)[kept]
        if np.ptp(other) < 1e-6:
            assert values[weight > 0] == pytest.approx(other[0], abs=1e-6)
        else:
            excess = np.append(weight / weight.sum(), np.full(len(kept), -1 / len(kept)))
            # Chance exceeds this once in 10,000 times.
            assert cdf_gap(np.append(values, other), excess) < 2.2 * np.sqrt(
                1 / n_eff + 1 / len(kept)
            )
