"""Whether a trusted result of `amortized` or `reweighted` agrees with `refined`."""

from functools import cache, partial

import numpy as np
import pytest

from benchmarks.parallel import in_parallel
from labrador.analysis.pipeline import solve
from labrador.neural.model.bundle import DEFAULT_MODELS, PAPER_MODELS, SHIPPED_MODELS, Model
from labrador.report.comparison import differences
from labrador.sampler.problem import Problem
from labrador.settings import Settings
from labrador.validation.injections import draw_injection, injection_generator
from tests.support import ALIGNED

SEED = 8  # The rules of trust were set on seed 7.
INJECTIONS = 40  # In each mass range.
QUOTED = ("chirp_mass", "mass_ratio", "chi_eff", "luminosity_distance", "ra", "dec", "theta_jn")
SIZES = {
    "amortized": {"n_eff": 2000},
    "reweighted": {"n_eff": 1000, "max_draws": 100_000},
    "refined": {"n_eff": 1500},
}
# Of a CDF. Chance alone stays below 0.08.
LIMITS = {"amortized": 0.1, "reweighted": 0.08}

load = cache(lambda name: Model.load(SHIPPED_MODELS / name))


def compared(name, index):
    """The reference has no network, so it inherits nothing from the one that it checks."""
    model = load(name)
    injection = draw_injection(model, injection_generator(SEED, index))
    prior = {"chirp_mass_range": model.config.proposal.chirp_mass, "q_min": 0.1}

    def run(method, networks):
        settings = Settings(method=method, seed=0, **ALIGNED, **prior, **SIZES[method])
        return solve(Problem(injection.event, [injection.trigger], networks, settings))

    reference, row = run("refined", []), {}
    for method in LIMITS:
        result = run(method, [model])
        found = differences(result, reference)
        gap = max(found[key].largest_cdf_gap for key in QUOTED)
        row[method] = {"gap": gap, "trusted": result.trusted, "warnings": result.warnings}
    return row


@pytest.mark.parametrize("names", [DEFAULT_MODELS, PAPER_MODELS], ids=["default", "paper"])
def test_a_trusted_result_is_close(names, report):
    rows = [
        row
        for name in names
        for row in in_parallel(partial(compared, name), range(INJECTIONS), f"learnt-trust/{name}")
    ]
    worst = {}
    for method, limit in LIMITS.items():
        runs = [row[method] for row in rows]
        trusted = [run["gap"] for run in runs if run["trusted"]]
        worst[method] = max(trusted, default=0)
        report(
            f"{method} with {' and '.join(names)}: CDFs differ from refined's by "
            f"{np.median([run['gap'] for run in runs]):.2f} in the median; {len(trusted)} of "
            f"{len(runs)} are trusted, and differ by {worst[method]:.2f} at most (target {limit})"
        )
    assert all(worst[method] <= limit for method, limit in LIMITS.items())
