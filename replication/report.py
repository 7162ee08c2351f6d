"""`report.json` and `report.html`: the published beside the measured."""

import base64
import importlib.metadata
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, get_args

import jinja2

from labrador import storage
from replication import table_i
from replication.analyses import planned_events
from replication.architecture import consistency_check
from replication.claims import Claim, Measured, Status, load_claims, succeeds
from replication.exhibits import FIGURE, LABELS, MADE
from replication.plan import MASSES, REPORT, Build
from replication.proposals import UNIFORM_IN_SNR
from replication.values import measured_values

_TEMPLATE = Path(__file__).parent / "report.html"
_PUBLISHED_SIMULATIONS, _PUBLISHED_SCALE = 10**7, 30_000


def number(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,.0f}" if 1000 <= value < 1e6 else f"{value:.3g}"


def accepted_text(low: float | None, high: float | None) -> str:
    if low is None or high is None:
        return f"≤ {number(high)}" if low is None else f"≥ {number(low)}"
    return number(low) if low == high else f"{number(low)} to {number(high)}"


def _verdict(claim: Claim, measured: Measured) -> dict[str, Any]:
    return {
        "measured": measured.value,
        "basis": measured.basis,
        "status": claim.judge(measured),
        "not_run_because": measured.obstacle,
    }


def _claims(build: Build) -> list[dict[str, Any]]:
    """The verdict is on the paper's design. The improved models' stands beside it."""
    paper, improved = measured_values(build, "paper"), measured_values(build, "improved")
    return [
        {"name": name, **claim.model_dump(), "accepted": claim.accepted}
        | _verdict(claim, paper[name])
        | {"derived": paper[name].derived}
        | {"improved": _verdict(claim, improved[name]) if name in improved else None}
        for name, claim in load_claims().items()
    ]


def _proposals(build: Build) -> list[dict[str, Any]]:
    """What each proposal gives for the three published numbers of section IV B."""
    claims, rows = load_claims(), []
    for masses in MASSES:
        table = build.plan.configs[masses].proposal
        for name, found in build.read(build.proposals(masses))["proposals"].items():
            raw = found["raw_efficiency"]
            figures = [("raw_weight_efficiency", "all", raw)]
            for half in ("fitted", "held_out"):
                figures.append(("counterweight_efficiency", half, found[half]))
                figures.append(("counterweight_gain", half, found[half] / raw))
            is_other = name == UNIFORM_IN_SNR
            rows.append(
                {
                    "masses": masses,
                    "proposal": name,
                    "factors": table_i.weight_factors(table, is_other),
                    "derived": table_i.raw_efficiency(table, is_other),
                    "simulations": found["simulations"],
                    "figures": [
                        {"claim": key, "rows": half, "measured": value}
                        | {"agrees": claims[key].is_near(value, claims[key].published)}
                        for key, half, value in figures
                    ],
                }
            )
    return rows


def _departures(build: Build) -> list[str]:
    """Of the judged models, from what the paper states."""
    found = []
    for name in build.plan.models_of("paper").values():
        config = build.model(name).config
        for network, settings in (("rescaler", config.rescaler), ("flow", config.flow)):
            if settings.soap:
                found.append(f"The {network} is trained with SOAP, and not the paper's AdamW.")
            if settings.thinning > 1:
                found.append(
                    f"Each batch of the {network} is thinned by weight from {settings.thinning} "
                    "times as many simulations, which leaves the expected loss unchanged."
                )
        if (count := config.simulations.training) != _PUBLISHED_SIMULATIONS:
            found.append(f"Each model has {count:,} simulations, not {_PUBLISHED_SIMULATIONS:,}.")
        if (scale := config.proposal.chirp_distance_scale) != _PUBLISHED_SCALE:
            found.append(
                f"Chirp distance times nominal SNR is {scale:,.0f}. Table I prints "
                f"{_PUBLISHED_SCALE:,}, which would put every simulation below an SNR of 5."
            )
    if build.plan.profile.nested.marginalize:
        found.append("Nested sampling marginalizes the extrinsic parameters, and is not in 11-D.")
    return [*dict.fromkeys(found)]


def _document(build: Build) -> dict[str, Any]:
    plan, claims, check = build.plan, _claims(build), consistency_check()
    statuses = [claim["status"] for claim in claims]
    events = planned_events(build, plan.shown)
    exhibits = {label: build.read(build.exhibit(label) / MADE)["exhibit"] for label in LABELS}
    # What went wrong with the run itself, whatever the verdicts.
    analyses = events + planned_events(build, plan.models_of("improved"))
    faults = sorted({at for one in analyses for at in (one.learnt_loss, one.nested_loss) if at})
    faults += [
        f"{key} was not made: {at['fault']}" for key, at in exhibits.items() if at.get("fault")
    ]
    faults += ["the networks do not have the published numbers of weights"] * (not check["holds"])
    return {
        "profile": plan.name,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "labrador": importlib.metadata.version("labrador"),
        "models": {"paper": plan.models_of("paper"), "improved": plan.models_of("improved")},
        "succeeds": succeeds(statuses, plan.name) and not faults,
        "faults": faults,
        "departures": _departures(build),
        "counts": {status: Counter(statuses)[status] for status in get_args(Status)},
        "claims": claims,
        "consistency_check": check,
        "proposals": _proposals(build),
        "events": [
            {
                "name": event.name,
                "origin": event.outcome["origin"],
                "efficiency": event.efficiency,
                "notes": [event.outcome["refused"]]
                if "refused" in event.outcome
                else event.results["reweighted"].warnings,
            }
            for event in events
        ],
        "exhibits": exhibits,
    }


def write_report(build: Build) -> None:
    document = _document(build)
    images = {
        label: base64.b64encode(path.read_bytes()).decode()
        for label in LABELS
        if (path := build / build.exhibit(label) / FIGURE).exists()
    }
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["number"] = number
    page = environment.from_string(_TEMPLATE.read_text(encoding="utf-8")).render(
        **document, images=images, accepted_text=accepted_text
    )
    with storage.atomic(build / REPORT / "report.html") as temporary:
        temporary.write_text(page, encoding="utf-8")
    build.write(REPORT / "report.json", document)
