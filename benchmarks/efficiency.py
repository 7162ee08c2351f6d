"""The efficiency of `reweighted` on fresh injections: `python -m benchmarks.efficiency MODEL`.

Sources follow the model's own proposal and SNR cut, in Gaussian O4 noise on the full grid. Each
goes through the trigger search with no hint, and then gets a fixed number of draws.
"""

import argparse
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from labrador.inference.importance import tuned_likelihood, weigh
from labrador.inference.learnt import model_posterior
from labrador.inference.problem import Problem
from labrador.model.bundle import Model
from labrador.physics.weights import effective_size
from labrador.training.proposal import DIMENSIONS, Proposal
from tests import support

BATCH = 5000


def measure(model, n_draws, rng):
    """One injection's chirp mass, SNR and efficiency, or None if it fails the SNR cut."""
    proposal, cube = Proposal(model.config), rng.random((1, DIMENSIONS))
    noise, nearby = support.noise_event(rng), proposal.at_unit_distance(cube)
    reach = support.inject(noise, nearby, snr=1)[1].distance
    event, source = support.inject(noise, proposal.place(cube, nearby, reach)[0])
    problem = Problem.pose(event, [model], support.options())
    posterior = model_posterior(problem, rng)
    snr, (low, high) = posterior.features.reference.network_snr[0], model.config.proposal.snr_cut
    if not low < snr < high:
        return None
    pilot = posterior.draw(1024, rng)
    if not len(pilot):
        return source.chirp_mass[0], snr, 0.0
    likelihood = tuned_likelihood(problem.event, problem.prior, pilot, 1024)[0]
    log_weights = [
        weigh(posterior.draw(BATCH, rng), BATCH, problem.prior, likelihood).log_weight
        for _ in range(n_draws // BATCH)
    ]
    efficiency = effective_size(np.concatenate(log_weights)) / (BATCH * len(log_weights))
    return source.chirp_mass[0], snr, efficiency


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("--injections", type=int, default=100)
    parser.add_argument("--draws", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=2026)
    arguments = parser.parse_args()
    model, rng = Model.load(arguments.model), np.random.default_rng(arguments.seed)
    rows = []
    with threadpool_limits(1):
        while len(rows) < arguments.injections:
            if row := measure(model, arguments.draws, rng.spawn(1)[0]):
                rows.append(row)
                print("chirp mass {:6.2f}  SNR {:4.1f}  efficiency {:.4%}".format(*row), flush=True)
    low, median, high = np.quantile([row[2] for row in rows], (0.1, 0.5, 0.9))
    print(f"median {median:.2%}; 10% are below {low:.3%} and 10% above {high:.2%}")


if __name__ == "__main__":
    main()
