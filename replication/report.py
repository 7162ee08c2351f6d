"""`report.json` and `report.html`: the published beside the measured."""

import base64
import importlib.metadata
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import jinja2

from labrador import storage
from replication.analyses import planned_events
from replication.claims import load_claims, succeeds
from replication.exhibits import FIGURE, LABELS, MADE
from replication.plan import REPORT, Build
from replication.values import measured_values

_TEMPLATE = Path(__file__).parent / "report.html"


def number(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,.0f}" if 1000 <= value < 1e6 else f"{value:.3g}"


def accepted_text(low: float | None, high: float | None) -> str:
    if low is None or high is None:
        return f"≤ {number(high)}" if low is None else f"≥ {number(low)}"
    return number(low) if low == high else f"{number(low)} to {number(high)}"


def _document(build: Build) -> dict[str, Any]:
    values, rows, statuses = measured_values(build), [], []
    for name, claim in load_claims().items():
        measured = values[name]
        statuses.append(claim.judge(measured))
        rows.append(
            {"name": name, **claim.model_dump(), "accepted": claim.accepted}
            | {"measured": measured.value, "basis": measured.basis}
            | {"status": statuses[-1], "not_run_because": measured.obstacle}
        )
    return {
        "profile": build.plan.name,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "labrador": importlib.metadata.version("labrador"),
        "succeeds": succeeds(statuses, build.plan.name),
        "counts": {status: Counter(statuses)[status] for status in ("pass", "fail", "not run")},
        "claims": rows,
        "events": [
            {
                "name": event.name,
                "origin": event.outcome["origin"],
                "efficiency": event.efficiency,
                "notes": [event.outcome["refused"]]
                if "refused" in event.outcome
                else event.results["reweighted"].warnings,
            }
            for event in planned_events(build)
        ],
        "exhibits": {label: build.read(build.exhibit(label) / MADE)["exhibit"] for label in LABELS},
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
