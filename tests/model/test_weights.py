import numpy as np
import pytest
from scipy import stats

from labrador.weights import flattened, pareto_k


@pytest.mark.parametrize("shape", [-0.3, 0.3, 0.9])
def test_pareto_k_recovers_a_known_tail(rng, shape):
    weight = stats.genpareto.rvs(shape, size=400_000, random_state=rng)
    error = (1 + shape) / np.sqrt(3 * np.sqrt(len(weight)))
    assert pareto_k(np.log(weight) + 500) == pytest.approx(shape, abs=4 * error)


def test_pareto_k_is_unknown_without_a_tail():
    assert pareto_k(np.zeros(1000)) is None
    assert pareto_k(np.arange(10.0)) is None


def test_flattening_stops_at_the_size_asked_for(rng):
    log_weight = np.append(30 * rng.standard_normal(5000), -np.inf)
    weight, power = flattened(log_weight, 300)
    assert 300 <= 1 / (weight @ weight) < 400
    assert (weight[-1], power < 0.1, flattened(log_weight / 100, 300)[1]) == (0, True, 1)
