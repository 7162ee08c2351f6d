import numpy as np
import pytest

from labrador.analysis.result import Result
from replication.analyses import Analysed
from replication.claims import Claim, Measured, load_claims, succeeds
from replication.events import FEATURED, o4a_events
from replication.exhibits.posteriors import event_substitutes
from replication.staging import GWOSC, O4A, OTHER, SIMULATED, origin_of_download
from replication.values import event_values

NAMES = "chirp_mass mass_ratio chi_eff luminosity_distance chi_2 theta_jn ra dec psi phase"


@pytest.mark.parametrize(
    ("relation", "statuses"),
    [
        ("within", ["fail", "pass", "pass", "fail", "fail"]),
        ("at least", ["fail", "pass", "pass", "pass", "fail"]),
        ("at most", ["pass", "pass", "pass", "fail", "fail"]),
    ],
)
def test_verdicts(relation, statuses):
    claim = Claim(section="", statement="", published=10, relation=relation, factor=2, reason="")
    assert [claim.judge(Measured(value)) for value in (4.9, 5, 20, 20.1, np.nan)] == statuses
    assert claim.judge(Measured(10, obstacle="other data")) == "not run"


def test_only_the_papers_profile_must_run_everything():
    assert succeeds(["pass", "not run"], "local")
    assert succeeds(["pass"], "paper")
    assert not succeeds(["pass", "not run"], "paper")
    assert not succeeds(["pass", "fail"], "local")


def events_from(origin, shift=0.0):
    def result(offset):
        samples = dict.fromkeys([*NAMES.split(), "geocent_time"], np.linspace(0, 1, 200) + offset)
        return Result(samples | {"weight": np.ones(200)}, {"efficiency": 0.02, "n_eff": 200})

    results = {"reweighted": result(shift), "nested": result(0)}
    outcome = {"origin": origin, "has_data": True}
    return [Analysed(event.name, event.masses, outcome, results) for event in o4a_events()]


def statuses_of(events):
    claims = load_claims()
    return {name: claims[name].judge(value) for name, value in event_values(events, "").items()}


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


def test_an_event_without_both_detectors_is_not_of_the_set():
    events = events_from(O4A)
    for index in range(10):
        outcome = {"origin": O4A, "has_data": False, "refused": "no L1"}
        events[-1 - index] = Analysed(events[-1 - index].name, "high-mass", outcome, {})
    assert event_values(events, "")["share_of_agreeing_events"].value == 1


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
