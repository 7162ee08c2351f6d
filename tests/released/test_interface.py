"""A program written against a release keeps working: the interface may only grow."""

import copy
import json

import pytest

from tests.released.comparison import losses
from tests.released.interface import interface

# Each has its upgrade step in CHANGELOG.md.
DELIBERATE = {
    "python / infer / parameters / waveform / default was \"'IMRPhenomXAS'\", is \"'auto'\"",
    "python / infer / parameters / prior / default was \"'paper'\", is 'None'",
    "python / infer / parameters / q_min / default was '0.1', is 'None'",
    "python / infer / parameters / tides / default was 'False', is 'None'",
    "python / infer / parameters / calibration_convention / default was \"'data'\", is 'None'",
    "commands / labrador infer / parameters / --prior / choices is gone",  # It takes files too.
    # It still takes either word, and now one for each detector too.
    "commands / labrador infer / parameters / --calibration-convention / choices is gone",
    "commands / labrador infer / parameters / --calibration-convention / repeats "
    "was False, is True",
    # It still takes two folders, and now any number.
    "commands / labrador compare / parameters / argument 1 / values was 1, is -1",
    "commands / labrador compare / parameters / argument 2 is gone",
    # One injection is still at that time. None lets a campaign tell that no time was given.
    "commands / labrador inject / parameters / --gps / default was '1400000000', is 'None'",
}


@pytest.fixture(scope="module")
def today():
    return interface()


def new_requirements(recorded, today):
    """An addition does break a program if the program must use it."""
    found = []
    for name in recorded.keys() & today.keys():
        if isinstance(recorded[name], dict):
            found += new_requirements(recorded[name], today[name])
    for name in today.keys() - recorded.keys():
        if isinstance(today[name], dict) and today[name].get("required") is True:
            found.append(f"{name} is new and required")
    return found


def breaks(recorded, today):
    return losses(recorded, today) + new_requirements(recorded, today)


@pytest.mark.parametrize("part", ["python", "commands", "make"])
def test_nothing_released_is_removed_or_changed(release, today, part):
    recorded = json.loads((release / "interface.json").read_text())
    assert recorded[part]
    assert set(breaks({part: recorded[part]}, {part: today[part]})) <= DELIBERATE


def test_the_comparison_tells_a_break_from_an_addition(today):
    changed = copy.deepcopy(today)
    flags = changed["commands"]["labrador infer"]["parameters"]
    flags["--optional"] = {"values": 1, "repeats": False, "required": False}
    changed["make"]["another"] = {}
    assert breaks(today, changed) == []

    flags["--needed"] = {"values": 1, "repeats": False, "required": True}
    del flags["--no-plots"], changed["make"]["replicate"]["PROFILE"]
    changed["python"]["infer"]["parameters"]["q_min"]["default"] = "0.05"
    assert breaks(today, changed) == [
        "python / infer / parameters / q_min / default was 'None', is '0.05'",
        "commands / labrador infer / parameters / --no-plots is gone",
        "make / replicate / PROFILE is gone",
        "--needed is new and required",
    ]
