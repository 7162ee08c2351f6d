"""What each stage needs. `docs/replication.md` says how these were measured."""

from typing import Any

from labrador.jobs.job import Resources
from replication.events import ONE_DETECTOR
from replication.plan import Plan

_BYTES_PER_SIMULATION = 330  # Before the SNR cut. A plain chunk takes 315, and a packed one 251.
_SECONDS_PER_DRAW, _SECONDS_PER_SIMULATION = 4e-5, 7e-4
_SECONDS_PER_CALL = 7e-3  # Of nested sampling's likelihood, with the sampler's own work.
_GPU_GAIN = 10  # A guess: nothing has been timed on one.
_STRAIN_MB = 600  # Four of GWOSC's 4096 s files.


def resources_of(plan: Plan, stage: str, arguments: tuple[Any, ...]) -> Resources:
    """Of one job, which is known by its stage and the arguments of its work."""
    profile, config = plan.profile, plan.configs["low-mass"]
    sizes, injections, nested = config.simulations, profile.injections, profile.nested
    rows = sizes.training + sizes.validation
    stored = 300 + rows * _BYTES_PER_SIMULATION // 10**6
    loaded = 2000 + rows * 400 // 10**6
    gain = _GPU_GAIN if profile.device == "cuda" else 1
    unfolded = min(config.unfolder.rows, rows) // config.unfolder.thinning
    rescaled, flowed = (rows * at.epochs / at.thinning for at in (config.rescaler, config.flow))
    levelling = min(config.counterweights.rows, rows) * config.counterweights.rounds * 1.5e-6
    results = 300 + 40 * len(plan.events)
    calls = min(nested.max_calls, nested.live_points * (60 if nested.marginalize else 100))
    # An event with one detector is refused at once.
    is_analysed = not (stage in ("learnt", "nested") and arguments[0] in ONE_DETECTOR)
    draws, calls = profile.draws * is_analysed, calls * is_analysed
    ranked = plan.injections_of(arguments[0]).pp_count if stage == "ranks" else 0
    return {
        "device": Resources(5, 2000, gpu=True),
        "proposals": Resources(10 + min(rows, 10**6) * 2e-5, 2000, min(stored, 700)),
        "basis": Resources(10),
        "svd": Resources(5 + sizes.pilot * _SECONDS_PER_SIMULATION),
        "simulate": Resources(min(sizes.chunk_size, rows) * _SECONDS_PER_SIMULATION),
        "counterweights": Resources(
            30 + rows * 2e-5 + levelling, 1500 + rows // 10**4, stored, cores=4
        ),
        "rescaler": Resources(5 + rescaled * 4e-6 / gain, loaded, stored, cores=2, gpu=True),
        "flow": Resources(10 + flowed * 5e-5 / gain, loaded, stored, cores=2, gpu=True),
        "unfolder": Resources(
            5 + unfolded * config.unfolder.rounds * 1e-5, 1500 + unfolded // 250, stored, cores=4
        ),
        "bundle": Resources(3),
        "model": Resources(1),
        "data": Resources(5, disk_mb=_STRAIN_MB),
        "efficiency": Resources(injections.per_job * (0.3 + profile.draws * _SECONDS_PER_DRAW)),
        "ranks": Resources(ranked * 0.11),
        "learnt": Resources(8 + draws * _SECONDS_PER_DRAW, 2500, 300 + _STRAIN_MB),
        "nested": Resources(
            30 + calls * _SECONDS_PER_CALL, 3000 if nested.marginalize else 2000, 400 + _STRAIN_MB
        ),
        "rates": Resources(15, 2000),
        "exhibit": Resources(5, 2000 + results, results + _STRAIN_MB),
        "report": Resources(10, 2000 + results, results + 300),
    }[stage]
