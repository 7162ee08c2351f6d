"""The importance-sampling efficiency of a model's plain draws (sections V B and V C).

The prior is the default one over the model's own masses. A draw outside it counts, with no weight.
"""

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from labrador.analysis.event_list import ListedEvent
from labrador.analysis.pipeline import fitted
from labrador.analysis.request import INPUTS
from labrador.errors import InputError
from labrador.neural.methods.importance import tuned_likelihood, weigh
from labrador.neural.model.bundle import Model
from labrador.settings import Settings
from labrador.strain.loading import load_observation
from labrador.validation.injections import draw_injection, injection_generator
from labrador.weighted import BATCH
from labrador.weights import effective_size

Row = dict[str, Any]

PUBLISHED_EFFICIENCY = 0.01

_PILOT_DRAWS = 1024
_RESAMPLINGS = 2000


@threadpool_limits.wrap(1)
def measure_injection(model: Model, seed: int, n_draws: int, index: int) -> Row:
    rng = injection_generator(seed, index)
    injection = draw_injection(model, rng)
    posterior, source, log_weights = injection.posterior, injection.source, [np.zeros(0)]
    if len(pilot := posterior.draw(_PILOT_DRAWS, rng)):
        likelihood = tuned_likelihood(injection.event, posterior.prior, pilot, _PILOT_DRAWS)[0]
        for done in range(0, n_draws, BATCH):
            count = min(BATCH, n_draws - done)
            draws = posterior.draw(count, rng)
            log_weights.append(weigh(draws, count, posterior.prior, likelihood).log_weight)
    return {
        "index": index,
        "chirp_mass": float(source.chirp_mass[0]),
        "mass_ratio": float(source.mass_ratio[0]),
        "chi_eff": float(source.chi_eff[0]),
        "snr": injection.posterior.features.reference.snrs[0].tolist(),
        "efficiency": effective_size(np.concatenate(log_weights)) / n_draws,
    }


def measure_event(
    model: Model, seed: int, n_draws: int, listed: ListedEvent, both: bool = True
) -> Row:
    """A real event with the PSD correction, or `both` with and without; or why it is `skipped`.

    Its chirp mass, from the list or else from the search, decides whether it is in range.
    """
    proposal, row = model.config.proposal, Row(name=listed.name)
    low, high = proposal.chirp_mass
    hint = listed.arguments.get("chirp_mass")
    if listed.error:
        raise InputError(listed.error)
    if hint is not None and not low < hint < high:
        return row | {"skipped": f"its chirp mass, {hint:.3g}, is out of range"}
    observation = load_observation(
        **{key: listed.arguments[key] for key in listed.arguments.keys() & INPUTS}
    )
    if missing := set(model.config.detectors) - set(observation.shortest.detectors):
        return row | {"skipped": f"it has no data from {min(missing)}"}

    def summary(correct_psd: bool) -> Row:
        settings = Settings.checked(
            method="reweighted",
            n_eff=n_draws,  # Never reached, so every draw is made.
            max_draws=n_draws,
            seed=seed,
            chirp_mass=hint,
            chirp_mass_range=(low, high),
            q_min=max(proposal.mass_ratio_min, 0.05),
            psd_correction=correct_psd,
        )
        return fitted(observation, [model], settings)[0].result().summary

    corrected = summary(True)
    found = corrected["trigger"]["chirp_mass"]
    if hint is None and not low < found < high:
        return row | {"skipped": f"its chirp mass, {found:.3g}, is out of range"}
    row |= {
        "chirp_mass": hint or found,
        "snr": [corrected["snr"][name] for name in model.config.detectors],
        "efficiency": corrected["efficiency"],
    }
    return row | {"efficiency_uncorrected": summary(False)["efficiency"]} if both else row


def median_of(rows: list[Row], key: str = "efficiency") -> Row | None:
    """With its sampling error and 90% interval, by the bootstrap; None if nothing was measured."""
    values = np.array([row[key] for row in rows if key in row])
    if not len(values):
        return None
    medians = np.median(np.random.default_rng(0).choice(values, (_RESAMPLINGS, len(values))), 1)
    return {
        "count": len(values),
        "median": float(np.median(values)),
        "error": float(medians.std()),
        "interval": np.quantile(medians, (0.05, 0.95)).tolist(),
        "deciles": np.quantile(values, (0.1, 0.9)).tolist(),
    }
