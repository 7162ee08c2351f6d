"""What was measured for each of the claims."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from labrador.analysis.result import Result
from labrador.neural.config import load_config
from labrador.neural.training.chunks import chunks_of
from labrador.report.comparison import differences
from labrador.validation.calibration import pp_test
from replication.analyses import Analysed, analysed, planned_events, with_data
from replication.claims import Measured
from replication.events import FEATURED, o4a_events
from replication.plan import INJECTION, MASSES, RATES, Build
from replication.staging import O4A

Values = dict[str, Measured]

SHOWN = ("chirp_mass", "mass_ratio", "chi_eff", "luminosity_distance")
_ALL = (*SHOWN, "chi_2", "theta_jn", "ra", "dec", "psi", "phase", "geocent_time")
_PUBLISHED_FEATURES, _PUBLISHED_SIMULATIONS = 72, 10**7
_AGREEING = 0.15
# What a run of any size tells.
_FIXED = ("flow_weights", "rescaler_weights")


def _key(name: str, masses: str) -> str:
    return f"{name}_{masses.replace('-', '_')}"


def _models(build: Build) -> str:
    return "the shipped models" if build.plan.shipped else "the paper's settings"


def _representation(build: Build) -> Values:
    from labrador.neural.training.flow_network import build_flow
    from labrador.neural.training.rescaler_network import build_rescaler

    runs = {masses: build.run(masses) for masses in MASSES}
    counts = {masses: run.notes("svd")["components"] for masses, run in runs.items()}
    basis, low = "the paper's settings", runs["low-mass"]
    values = {_key("svd_components", key): Measured(count, basis) for key, count in counts.items()}
    values["compression_factor"] = Measured(2**19 / counts["low-mass"], basis)

    chunk = chunks_of(low.config, validation=False)[0]
    size = max(run.path(chunk.name).stat().st_size for run in runs.values())
    values["training_set_size"] = Measured(
        size / chunk.stop * _PUBLISHED_SIMULATIONS / 1e9,
        f"{basis}; the larger model's first {chunk.stop:,}, scaled up",
    )

    first, second = (run.notes("counterweights")["training"] for run in runs.values())
    for name, figure in {
        "raw_weight_efficiency": lambda notes: notes["raw_efficiency"],
        "counterweight_efficiency": lambda notes: notes["efficiency"],
        "counterweight_gain": lambda notes: notes["efficiency"] / notes["raw_efficiency"],
    }.items():
        text = (
            f"{basis}, {first['simulations']:,} simulations; high mass gives {figure(second):.2g}"
        )
        values[name] = Measured(figure(first), text)

    paper = load_config(Path("paper-low-mass"))
    measured_features = low.rows(chunk.name).features.shape[1]
    (flow, rescaler), trained = (
        [
            sum(weights.numel() for weights in network.parameters())
            for network in (build_flow(paper.flow, count), build_rescaler(paper.rescaler, count))
        ]
        for count in (_PUBLISHED_FEATURES, measured_features)
    )
    return values | {
        "flow_weights": Measured(flow, basis),
        "rescaler_weights": Measured(rescaler, basis),
        "model_size": Measured(sum(trained), f"{basis}, low mass, {measured_features} features"),
    }


def _injections(build: Build) -> Values:
    values, models, pooled = {}, _models(build), []
    draws = f"{build.plan.profile.draws:,} draws"
    for masses in MASSES:
        efficiencies = [row["efficiency"] for row in build.efficiencies(masses)]
        pooled += efficiencies
        values[_key("injection_efficiency", masses)] = Measured(
            float(np.median(efficiencies)), f"{models}, {len(efficiencies)} injections, {draws}"
        )
        test = pp_test(build.read(build.ranks(masses))["rows"])
        assert test is not None
        values[_key("pp_test", masses)] = Measured(
            min(test["p_values"].values()),
            f"{models}, {test['count']} injections of n_eff {test['n_eff']:.0f}",
        )
    basis = f"{models}, {len(pooled)} injections, {draws}"
    return values | {
        "share_of_poor_injections": Measured(float(np.mean(np.array(pooled) < 1e-4)), basis),
        "share_of_good_injections": Measured(float(np.mean(np.array(pooled) > 0.1)), basis),
    }


def _gap(event: Analysed, names: Iterable[str]) -> float:
    """Without both results there is no agreement at all."""
    if not {"reweighted", "nested"} <= event.results.keys():
        return 1.0
    found = differences(event.results["reweighted"], event.results["nested"])
    return max(found[name].largest_cdf_gap for name in names)


def _sizes(results: dict[str, Result]) -> str:
    sizes = (
        f"{key} n_eff {at.summary['n_eff']:.0f}"
        for key, at in results.items()
        if at.summary["n_eff"]
    )
    return ", ".join(sizes)


def _example(build: Build) -> Values:
    example, models = analysed(build, INJECTION), _models(build)
    nested = example.results.get("nested")
    speed_up = Measured(None, obstacle=example.outcome.get("refused"))
    if nested:
        is_full = not nested.summary["settings"]["marginalize"]
        speed_up = Measured(
            nested.summary["seconds"] / example.outcome["amortized_seconds"],
            f"{models}; nested sampling took {nested.summary['seconds']:.0f} s",
            None if is_full else "this profile's nested sampling is the faster, marginalized kind",
        )
        if nested.summary["resumed_from"]:
            speed_up = replace(
                speed_up, obstacle="nested sampling was resumed, so its time is lost"
            )
    return {
        "example_injection_efficiency": Measured(example.efficiency, models),
        "injection_agreement": Measured(
            _gap(example, _ALL), f"{models}; {_sizes(example.results)}"
        ),
        "speed_up": speed_up,
    }


def event_values(events: list[Analysed], models: str) -> Values:
    """Other events are measured for what they are worth, but decide no claim."""
    genuine = {event.name for event in events if event.outcome["origin"] == O4A}
    listed = {event.name for event in o4a_events()}
    obstacle = None
    if genuine != listed or len(events) != len(listed):
        obstacle = f"{len(genuine)} of the {len(listed)} O4a events came from GWOSC"
    events = with_data(events)
    origins = " and ".join(sorted({event.outcome["origin"] for event in events}))

    values = {}
    for masses in MASSES:
        efficiencies = [event.efficiency for event in events if event.masses == masses]
        values[_key("event_efficiency", masses)] = Measured(
            float(np.median(efficiencies)) if efficiencies else None,
            f"{models}, {len(efficiencies)} events ({origins})",
            obstacle,
        )
    values["share_of_agreeing_events"] = Measured(
        float(np.mean([_gap(event, SHOWN) < _AGREEING for event in events])),
        f"{models}, {len(events)} events ({origins})",
        obstacle,
    )
    efficiency = agreement = Measured(None, obstacle=f"{FEATURED} did not come from GWOSC")
    for event in events:
        if event.name == FEATURED and FEATURED in genuine:
            efficiency = Measured(event.efficiency, models)
            agreement = Measured(_gap(event, _ALL), f"{models}; {_sizes(event.results)}")
    return values | {"featured_event_efficiency": efficiency, "featured_event_agreement": agreement}


def _times(build: Build) -> Values:
    seconds, models = build.read(RATES), _models(build)
    unit = seconds["cogwheel"]
    beside = f"against cogwheel's {1 / unit:,.0f}/s"
    values = {
        f"{name}_rate": Measured(unit / seconds[name], f"{1 / seconds[name]:,.0f}/s {beside}")
        for name in ("amortized", "weighted")
    }
    values["simulation_time"] = Measured(
        seconds["simulation"] / unit, f"the paper's settings, {1e3 * seconds['simulation']:.2f} ms"
    )
    median = np.median([row["efficiency"] for at in MASSES for row in build.efficiencies(at)])
    wait = 1000 / max(float(median), 1 / build.plan.profile.draws) * seconds["weighted"]
    values["time_to_n_eff_1000"] = Measured(wait / unit, f"{models}, {wait:.3g} s")

    notes = [build.model(masses).provenance for masses in MASSES]
    untrained = "this profile trains no model" if build.plan.shipped else None
    for name in ("flow", "rescaler"):
        longest = max(stages[name]["seconds"] for stages in notes)
        on_gpu = all(stages[name].get("device") == "cuda" for stages in notes)
        values[f"{name}_training_time"] = Measured(
            None if untrained else longest / unit,
            "" if untrained else f"{longest / 3600:.2g} h",
            untrained or (None if on_gpu else "it did not train on a GPU"),
        )
    longest = max(
        stages[name]["seconds"] * stages[name]["threads"]
        for stages in notes
        for name in ("svd", "counterweights", "unfolder")
    )
    values["other_stages_time"] = (
        Measured(None, obstacle=untrained)
        if untrained
        else Measured(longest / unit, f"{longest / 3600:.2g} core-hours")
    )
    return values


def measured_values(build: Build) -> Values:
    values = _representation(build) | _injections(build) | _example(build) | _times(build)
    values |= event_values(planned_events(build), _models(build))
    if build.plan.profile.is_toy:
        for name in values.keys() - _FIXED:
            values[name] = replace(values[name], obstacle="this profile is of toy size")
    return values
