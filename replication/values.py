"""What was measured for each of the claims."""

from collections.abc import Iterable, Mapping

import numpy as np

from labrador.analysis.result import Result
from labrador.neural.training.chunks import chunks_of
from labrador.report.comparison import differences
from labrador.validation.calibration import pp_test
from replication.analyses import Analysed, analysed, planned_events, with_data
from replication.architecture import weight_counts
from replication.claims import Measured, load_claims
from replication.events import FEATURED, ONE_DETECTOR, paper_events
from replication.plan import MASSES, Build, Design
from replication.staging import O4A
from replication.table_i import raw_efficiency

Values = dict[str, Measured]
Models = Mapping[str, str]  # By masses.

SHOWN = ("chirp_mass", "mass_ratio", "chi_eff", "luminosity_distance")
_ALL = (*SHOWN, "chi_2", "theta_jn", "ra", "dec", "psi", "phase", "geocent_time")
_PUBLISHED_SIMULATIONS = 10**7
_AGREEING = 0.15
_SETTINGS = "the paper's settings"


def _key(name: str, masses: str) -> str:
    return f"{name}_{masses.replace('-', '_')}"


def _absent(models: Models, *needed: str) -> str | None:
    """Only a model of the published design can be."""
    names = [f"paper-{masses}" for masses in needed if masses not in models]
    return f"the release that began this work had no {' or '.join(names)}" if names else None


def _representation(build: Build) -> Values:
    runs = {masses: build.run(masses) for masses in MASSES}
    counts = {masses: run.notes("svd")["components"] for masses, run in runs.items()}
    values = {
        _key("svd_components", at): Measured(count, _SETTINGS) for at, count in counts.items()
    }
    values["compression_factor"] = Measured(2**19 / counts["low-mass"], _SETTINGS)

    chunk = chunks_of(runs["low-mass"].config, validation=False)[0]
    size = max(run.path(chunk.name).stat().st_size for run in runs.values())
    values["training_set_size"] = Measured(
        size / chunk.stop * _PUBLISHED_SIMULATIONS / 1e9,
        f"{_SETTINGS}; the larger model's first {chunk.stop:,}, scaled up",
    )
    features = runs["low-mass"].rows(chunk.name).features.shape[1]
    values["model_size"] = Measured(
        sum(weight_counts(features).values()), f"{_SETTINGS}, low mass, {features} features"
    )
    return values


def _training_weights(build: Build) -> Values:
    first, second = (build.run(masses).notes("counterweights")["training"] for masses in MASSES)
    raw = raw_efficiency(build.plan.configs["low-mass"].proposal)
    gain = load_claims()["counterweight_efficiency"].published / raw
    values = {}
    for name, figure, derived in (
        ("raw_weight_efficiency", lambda notes: notes["raw_efficiency"], raw),
        ("counterweight_efficiency", lambda notes: notes["efficiency"], None),
        ("counterweight_gain", lambda notes: notes["efficiency"] / notes["raw_efficiency"], gain),
    ):
        basis = f"{first['simulations']:,} simulations; high mass gives {figure(second):.2g}"
        values[name] = Measured(figure(first), f"{_SETTINGS}, {basis}", derived=derived)
    return values


def _pooled(build: Build, models: Models) -> list[float]:
    return [row["efficiency"] for model in models.values() for row in build.efficiencies(model)]


def _injections(build: Build, models: Models) -> Values:
    values, draws = {}, f"{build.plan.profile.draws:,} draws"
    for masses in MASSES:
        efficiency = calibration = Measured(None, obstacle=_absent(models, masses))
        if model := models.get(masses):
            found = _pooled(build, {masses: model})
            efficiency = Measured(float(np.median(found)), f"{len(found)} injections, {draws}")
            test = pp_test(build.read(build.ranks(model))["rows"])
            assert test is not None
            calibration = Measured(
                min(test["p_values"].values()),
                f"{test['count']} injections of n_eff {test['n_eff']:.0f}",
            )
        values[_key("injection_efficiency", masses)] = efficiency
        values[_key("pp_test", masses)] = calibration
    pooled = np.array(_pooled(build, models))
    for name, is_counted in (("poor", pooled < 1e-4), ("good", pooled > 0.1)):
        values[f"share_of_{name}_injections"] = Measured(
            float(is_counted.mean()) if models else None,
            f"{len(pooled)} injections, {draws}" if models else "",
            _absent(models, *MASSES),
        )
    return values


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


def _example(build: Build, models: Models) -> Values:
    if absent := _absent(models, "low-mass"):
        names = "example_injection_efficiency", "injection_agreement", "speed_up"
        return dict.fromkeys(names, Measured(None, obstacle=absent))
    example = analysed(build, build.plan.examples[models["low-mass"]], models["low-mass"])
    speed_up = Measured(None, obstacle=example.outcome.get("refused"))
    if nested := example.results.get("nested"):
        summary = nested.summary
        speed_up = Measured(
            summary["seconds"] / example.outcome["amortized_seconds"],
            f"nested sampling took {summary['seconds']:.0f} s",
        ).hindered_by(
            "this profile's nested sampling is the faster, marginalized kind"
            * summary["settings"]["marginalize"],
            "nested sampling was resumed, so its time is lost" * bool(summary["resumed_from"]),
        )
    return {
        "example_injection_efficiency": Measured(example.efficiency),
        "injection_agreement": Measured(_gap(example, _ALL), _sizes(example.results)),
        "speed_up": speed_up,
    }


def _obstacles(events: list[Analysed], masses: Iterable[str], needs_nested: bool) -> list[str]:
    """Why `events` are not the paper's whole set in these ranges of mass."""
    wanted = {event.name for event in paper_events() if event.masses in masses}
    # One that the paper's set lacks is not missed, whatever became of it.
    counted = [event for event in events if event.name not in ONE_DETECTOR]
    losses = {
        at.name: at.learnt_loss or (at.nested_loss if needs_nested else None) for at in counted
    }
    found = [f"a job of {name} failed" for name, loss in losses.items() if loss]
    known = [event for event in counted if not event.learnt_loss]
    genuine = {event.name for event in known if event.outcome["origin"] == O4A}
    unknown = {event.name for event in counted if event.learnt_loss}
    if genuine != wanted - unknown or len(genuine) != len(known):
        found.append(f"{len(genuine & wanted)} of the {len(wanted)} O4a events came from GWOSC")
    return found


def _described(events: list[Analysed]) -> str:
    origins = " and ".join(sorted({event.outcome["origin"] for event in events}))
    return f"{len(events)} event{'s' * (len(events) > 1)} ({origins})" if events else ""


def event_values(events: list[Analysed], models: Models) -> Values:
    """Other events are measured for what they are worth, but decide no claim."""
    values = {}
    for masses in MASSES:
        of_range = [event for event in events if event.masses == masses]
        usable = with_data(of_range)
        median = float(np.median([event.efficiency for event in usable])) if usable else None
        absent = _absent(models, masses)
        values[_key("event_efficiency", masses)] = Measured(median, _described(usable)).hindered_by(
            *([absent] if absent else _obstacles(of_range, [masses], needs_nested=False))
        )
    usable = [event for event in with_data(events) if not event.nested_loss]
    agreeing = [_gap(event, SHOWN) < _AGREEING for event in usable]
    values["share_of_agreeing_events"] = Measured(
        float(np.mean(agreeing)) if usable else None, _described(usable)
    ).hindered_by(_absent(models, *MASSES), *_obstacles(events, models, needs_nested=True))

    reason = _absent(models, "high-mass") or f"{FEATURED} did not come from GWOSC"
    efficiency = agreement = Measured(None, obstacle=reason)
    failed = Measured(None, obstacle=f"a job of {FEATURED} failed")
    for event in (event for event in events if event.name == FEATURED):
        if event.learnt_loss:
            efficiency = agreement = failed
        elif event.outcome["origin"] == O4A:
            efficiency = Measured(event.efficiency)
            agreement = Measured(_gap(event, _ALL), _sizes(event.results))
            agreement = failed if event.nested_loss else agreement
    return values | {"featured_event_efficiency": efficiency, "featured_event_agreement": agreement}


def _rates(build: Build, models: Models) -> Values:
    if not models:
        names = "amortized_rate", "weighted_rate", "time_to_n_eff_1000"
        return dict.fromkeys(names, Measured(None, obstacle=_absent(models, *MASSES)))
    (timed,) = set(build.plan.timed).intersection(models.values())
    seconds = build.read(build.rates(timed))
    unit = seconds["cogwheel"]
    beside = f"against cogwheel's {1 / unit:,.0f}/s, by {timed}"
    values = {
        f"{name}_rate": Measured(unit / seconds[name], f"{1 / seconds[name]:,.0f}/s {beside}")
        for name in ("amortized", "weighted")
    }
    median = max(float(np.median(_pooled(build, models))), 1 / build.plan.profile.draws)
    wait = 1000 / median * seconds["weighted"]
    values["time_to_n_eff_1000"] = Measured(wait / unit, f"{wait:.3g} s", _absent(models, *MASSES))
    return values


def _costs(build: Build) -> Values:
    seconds = build.read(build.rates("high-mass"))
    unit = seconds["cogwheel"]
    values = {
        "simulation_time": Measured(
            seconds["simulation"] / unit, f"{_SETTINGS}, {1e3 * seconds['simulation']:.2f} ms"
        )
    }
    if build.plan.shipped:
        names = "flow_training_time", "rescaler_training_time", "other_stages_time"
        return values | dict.fromkeys(
            names, Measured(None, obstacle="this profile trains no model")
        )
    notes = [build.model(masses).provenance for masses in MASSES]
    for name in ("flow", "rescaler"):
        longest = max(stages[name]["seconds"] for stages in notes)
        on_gpu = all(stages[name].get("device") == "cuda" for stages in notes)
        values[f"{name}_training_time"] = Measured(
            longest / unit,
            f"{longest / 3600:.2g} h",
            None if on_gpu else "it did not train on a GPU",
        )
    longest = max(
        stages[name]["seconds"] * stages[name]["threads"]
        for stages in notes
        for name in ("svd", "counterweights", "unfolder")
    )
    values["other_stages_time"] = Measured(longest / unit, f"{longest / 3600:.2g} core-hours")
    return values


def measured_values(build: Build, design: Design) -> Values:
    """Every claim for the paper's design. For the improved one, those that a model decides."""
    models = build.plan.models_of(design)
    if design == "improved" and not models:
        return {}
    values = _injections(build, models) | _example(build, models) | _rates(build, models)
    values |= event_values(planned_events(build, models), models)
    if design == "paper":
        values |= _representation(build) | _training_weights(build) | _costs(build)
    toy = "this profile is of toy size" * build.plan.profile.is_toy
    return {name: value.hindered_by(toy) for name, value in values.items()}
