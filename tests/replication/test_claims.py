from dataclasses import replace

import numpy as np
import pytest

from labrador.analysis.result import Result
from replication.analyses import Analysed, median_row
from replication.claims import Claim, Measured, load_claims, succeeds
from replication.events import FEATURED, ONE_DETECTOR, o4a_events
from replication.exhibits.posteriors import event_substitutes
from replication.staging import GWOSC, O4A, OTHER, SIMULATED, UNKNOWN, origin_of_download
from replication.values import event_values

NAMES = "chirp_mass mass_ratio chi_eff luminosity_distance chi_2 theta_jn ra dec psi phase"
BOTH = {"low-mass": "low-mass", "high-mass": "high-mass"}


def claim_of(relation, **more):
    return Claim(
        section="", statement="", published=10, relation=relation, factor=2, reason="", **more
    )


@pytest.mark.parametrize(
    ("claim", "statuses"),
    [
        (claim_of("within"), ["fail", "pass", "pass", "fail", "fail"]),
        (claim_of("at least"), ["fail", "pass", "pass", "better", "fail"]),
        (claim_of("at most"), ["better", "pass", "pass", "fail", "fail"]),
        (claim_of("at most", is_bound=True), ["pass", "pass", "pass", "fail", "fail"]),
    ],
)
def test_verdicts(claim, statuses):
    assert [claim.judge(Measured(value)) for value in (4.9, 5, 20, 20.1, np.nan)] == statuses
    assert claim.judge(Measured(10, obstacle="other data")) == "not run"


def test_a_claim_that_contradicts_table_i_never_passes():
    claim = claim_of("at least", contradicts_table_i=True)
    statuses = [claim.judge(Measured(value, derived=30)) for value in (10, 15, 60, 61, np.nan)]
    assert statuses == ["fail", "not reproduced", "not reproduced", "fail", "fail"]
    marked = {name for name, claim in load_claims().items() if claim.contradicts_table_i}
    assert marked == {"raw_weight_efficiency", "counterweight_gain"}


def test_only_the_papers_profile_must_run_everything():
    assert succeeds(["pass", "not run"], "local")
    assert succeeds(["pass", "better", "not reproduced"], "paper")
    assert not succeeds(["pass", "not run"], "paper")
    assert not succeeds(["pass", "fail"], "local")


def events_from(origin, shift=0.0):
    def result(offset):
        samples = dict.fromkeys([*NAMES.split(), "geocent_time"], np.linspace(0, 1, 200) + offset)
        return Result(samples | {"weight": np.ones(200)}, {"efficiency": 0.02, "n_eff": 200})

    results = {"reweighted": result(shift), "nested": result(0)}
    outcome = {"origin": origin, "has_data": True}
    return [Analysed(event.name, event.masses, outcome, results) for event in o4a_events()]


def statuses_of(events, models=BOTH):
    claims, values = load_claims(), event_values(events, models)
    return {name: claims[name].judge(value) for name, value in values.items()}


def undecided(events, models=BOTH):
    return {name for name, status in statuses_of(events, models).items() if status == "not run"}


def test_the_whole_o4a_set_decides_its_claims():
    assert set(statuses_of(events_from(O4A)).values()) == {"pass"}
    assert event_substitutes(events_from(O4A)) == []
    failed = {name for name, at in statuses_of(events_from(O4A, 0.3)).items() if at == "fail"}
    assert failed == {"share_of_agreeing_events", "featured_event_agreement"}


@pytest.mark.parametrize("origin", [GWOSC, OTHER, SIMULATED])
def test_other_data_under_the_same_names_decide_nothing(origin):
    assert set(statuses_of(events_from(origin)).values()) == {"not run"}
    assert origin in event_substitutes(events_from(origin))[0]


def test_part_of_the_set_decides_only_the_featured_event():
    events = [event for event in events_from(O4A) if event.name == FEATURED]
    decided = {name for name, status in statuses_of(events).items() if status != "not run"}
    assert decided == {"featured_event_efficiency", "featured_event_agreement"}


ON_THE_FEATURED = {"featured_event_efficiency", "featured_event_agreement"}


@pytest.mark.parametrize(
    ("name", "job", "lost"),
    [
        ("GW230627_015337", "learnt", {"event_efficiency_low_mass", "share_of_agreeing_events"}),
        ("GW230627_015337", "nested", {"share_of_agreeing_events"}),
        (FEATURED, "nested", {"share_of_agreeing_events", "featured_event_agreement"}),
        (
            FEATURED,
            "learnt",
            {"event_efficiency_high_mass", "share_of_agreeing_events", *ON_THE_FEATURED},
        ),
        (ONE_DETECTOR[0], "learnt", set()),
    ],
)
def test_a_job_that_failed_costs_only_the_claims_that_need_it(name, job, lost):
    events = {event.name: event for event in events_from(O4A)}
    results = {"reweighted": events[name].results["reweighted"]}
    events[name] = replace(events[name], results=results, nested_loss="killed")
    if job == "learnt":
        outcome = {"origin": UNKNOWN, "has_data": False}
        events[name] = replace(events[name], outcome=outcome, results={}, learnt_loss="killed")
    assert undecided([*events.values()]) == lost
    assert "fail" not in statuses_of([*events.values()]).values()


def test_a_claim_whose_model_is_absent_is_not_run():
    light = [event for event in events_from(O4A) if event.masses == "low-mass"]
    assert undecided(light, {"low-mass": "paper-low-mass"}) == {
        *("event_efficiency_high_mass", "share_of_agreeing_events"),
        *ON_THE_FEATURED,
    }
    assert undecided([], {}) == statuses_of([], {}).keys()


def test_an_event_without_both_detectors_is_not_of_the_set():
    events = events_from(O4A)
    for index in range(10):
        outcome = {"origin": O4A, "has_data": False, "refused": "no L1"}
        events[-1 - index] = Analysed(events[-1 - index].name, "high-mass", outcome, {})
    assert event_values(events, BOTH)["share_of_agreeing_events"].value == 1


@pytest.mark.parametrize(
    ("name", "catalog", "host", "origin"),
    [
        (FEATURED, "GWTC-4.0", "gwosc.org", O4A),
        (FEATURED, None, "gwosc.org", GWOSC),
        ("GW170817", None, "gwosc.org", GWOSC),
        (FEATURED, "GWTC-4.0", "127.0.0.1:80", OTHER),
        (FEATURED, "GWTC-4.0", "notgwosc.org", OTHER),
    ],
)
def test_only_gwoscs_own_files_are_o4a(name, catalog, host, origin):
    """The address is only read."""
    assert origin_of_download(name, catalog, [f"https://{host}/archive/file.hdf5"]) == origin


def test_the_example_is_next_to_the_median_and_is_not_the_loud_one():
    snrs = {0.5: 8, 0.1: 9, 0.3: 40, 0.2: 20, 0.4: 12}
    rows = [{"efficiency": efficiency, "snr": [snr, 0]} for efficiency, snr in snrs.items()]
    assert median_row(rows, prefers_faint=False)["efficiency"] == 0.3
    assert median_row(rows, prefers_faint=True)["efficiency"] == 0.4
    assert median_row(rows[:1], prefers_faint=True) == rows[0]
