import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from labrador.analysis.pipeline import solve
from labrador.cli.main import run
from labrador.neural.coordinates.transform import DISTANCE
from labrador.neural.model.bundle import SHIPPED_MODELS, Model
from labrador.sampler.problem import Problem
from labrador.settings import Settings
from labrador.validation import regression
from labrador.validation.calibration import pp_test, rank_injection, weighted_ks
from labrador.validation.efficiency import measure_injection, median_of
from labrador.validation.injections import draw_injection, injection_generator, paper_proposal
from labrador.validation.record import Plan, Validation
from labrador.validation.regression import Comparison, checked_injections, compare

SMALL = ["--injections", "5", "--draws", "2000", "--pp-injections", "0", "--seed", "7"]


@pytest.fixture(scope="module")
def recorded(models, tmp_path_factory):
    """A copy of a shipped model, with a small record of its own."""
    folder = tmp_path_factory.mktemp("recorded")
    models["high-mass"].save(folder)
    assert run(["validate", str(folder), *SMALL, "--cores", "1", "--out", str(folder)]) == 0
    return folder


def damaged(model, shift, coordinate=DISTANCE):
    """With every posterior off centre, by `shift` times the whole spread of one coordinate."""
    bias = model.flow.affine_bias.copy()
    bias[coordinate] += shift
    return replace(model, flow=replace(model.flow, affine_bias=bias))


def test_injections_are_table_ones_whatever_the_model_trained_on(model, representations):
    paper = representations[f"paper-{model.config.name}"].config
    assert paper_proposal(model.config).config.proposal == paper.proposal
    injection = draw_injection(model, injection_generator(7, 0))
    assert paper_proposal(paper).contains(injection.source).all()
    assert 8 < injection.trigger.snr < 50
    white = np.abs(injection.event.strain) ** 2 * injection.event.measure / 2
    signal = injection.trigger.snr**2 / 2 / white.size
    assert white.mean() == pytest.approx(1 + signal, abs=4 / np.sqrt(white.size))


@pytest.mark.slow
def test_the_efficiency_is_that_of_reweighted(models):
    model = models["high-mass"]
    ratios = []
    for index in range(5):
        injection = draw_injection(model, injection_generator(7, index))
        choices = {"n_eff": 4000, "max_draws": 4000, "chirp_mass_range": (12, 50), "seed": 0}
        options = Settings(method="reweighted", **choices)
        result = solve(Problem(injection.event, [injection.trigger], [model], options))
        measured = measure_injection(model, 7, 4000, index)["efficiency"]
        ratios.append(measured / result.summary["efficiency"])
    assert np.median(ratios) == pytest.approx(1, rel=0.3)  # Each scatters by about 30%.


def test_the_record_is_the_same_on_any_number_of_cores(recorded, tmp_path):
    assert run(["validate", str(recorded), *SMALL, "--cores", "2", "--out", str(tmp_path)]) == 0
    for name in ("validation.json", "card.md"):
        assert (tmp_path / name).read_text() == (recorded / name).read_text()
    assert "--injections 5 --draws 2000" in (tmp_path / "card.md").read_text()


def test_the_check_passes_a_sound_model_and_fails_a_damaged_one(recorded, tmp_path, capsys):
    assert run(["validate", str(recorded), "--check", "--cores", "1"]) == 0
    damaged(Model.load(recorded), 5).save(tmp_path)
    shutil.copy(recorded / "validation.json", tmp_path)
    assert run(["validate", str(tmp_path), "--check"]) == 2
    assert "is the record of another model" in capsys.readouterr().err

    # As if the code had broken, and left the model's files as they were.
    record = Validation.load(recorded)
    replace(record, model_sha256=Model.load(tmp_path).provenance["sha256"]).save(tmp_path)
    assert run(["validate", str(tmp_path), "--check", "--cores", "1"]) == 3
    assert "FAILS, below the published 1%" in capsys.readouterr().out


@pytest.mark.slow
def test_the_check_fails_a_model_that_is_worse_but_above_the_paper(models):
    record = Validation.load(SHIPPED_MODELS / "high-mass")
    record = replace(record, plan=Plan(draws=2000))  # Fewer draws only flatter it.
    (found,) = compare(damaged(models["high-mass"], 1.0), record, [], 1, lambda *_: None)
    assert found.measured > 0.01
    assert "below the recorded value" in found.failure
    assert Comparison("injections", 9, measured=0.18, recorded=0.2, error=0.03).failure is None


def test_a_median_that_halves_fails_however_large_its_error():
    halved = Comparison("real events", 9, measured=0.02, recorded=0.05, error=0.1)
    assert "below half the recorded" in halved.failure


def test_the_checked_injections_have_the_median_of_the_whole_record(rng):
    """The first 15 here would put a model that meets the published median below it."""
    values = np.exp(rng.normal(np.log(0.015), 2, 201))
    values[:15] = 0.002
    rows = [{"index": index, "efficiency": value} for index, value in enumerate(values)]
    indices = [row["index"] for row in checked_injections(Validation("", Plan(), rows, [], []))]
    assert len(set(indices)) == 15
    assert np.median(values[indices]) == np.median(values)
    assert checked_injections(Validation("", Plan(), rows[:4], [], [])) == rows[:4]


@pytest.mark.parametrize("count", [4, 9, 15])
def test_stopping_early_never_changes_the_verdict(count, rng, monkeypatch):
    def measure_all(model, parts, cores, progress):
        indices = {name: [at.keywords["index"] for at in part] for name, part in parts.items()}
        done.extend(indices.get("injections", []))
        return {name: [now[index] for index in part] for name, part in indices.items()}

    monkeypatch.setattr(regression, "measure_all", measure_all)
    seen = set()
    for _ in range(60):
        before = np.sort(rng.lognormal(np.log(0.05), 1, count))
        rows = [{"index": index, "efficiency": value} for index, value in enumerate(before)]
        now, done = [{"efficiency": value} for value in before * rng.lognormal(-0.3, 1, count)], []
        (found,) = compare(None, Validation("", Plan(), rows, [], []), [], 1, None)
        whole = replace(found, measured=median_of(now)["median"])
        assert (found.failure, found.measured <= whole.measured) == (whole.failure, True)
        seen.add((bool(found.failure), len(done)))
    assert seen == {(False, count // 2 + 1), (False, count), (True, count)}


def test_an_event_that_can_no_longer_be_measured_counts_against_the_model():
    skipped, recorded = {"name": "A", "skipped": "it has no data"}, {"name": "A", "efficiency": 0.2}
    assert Comparison.of("real events", [skipped], [recorded]).failure


def test_the_error_of_a_median_is_its_sampling_error(rng):
    figures = median_of([{"efficiency": value} for value in rng.normal(0.5, 0.1, 2000)])
    assert figures["error"] == pytest.approx(1.2533 * 0.1 / np.sqrt(2000), rel=0.45)


def test_the_weighted_test_is_fair_to_levels_that_only_their_weights_make_uniform(rng):
    def p_values(is_weighted):
        levels = rng.triangular(-0.5, 1.5, 1.5, (300, 3000))
        levels = [row[(row > 0) & (row < 1)][:600] for row in levels]
        return np.array([weighted_ks(row, -np.log(row + 0.5) * is_weighted)[1] for row in levels])

    assert np.mean(p_values(True) < 0.1) == pytest.approx(0.1, abs=4 * np.sqrt(0.09 / 300))
    assert p_values(False).max() < 0.01


def test_the_pp_test_fails_a_biased_model(models):
    biased = damaged(models["high-mass"], 1, coordinate=0)
    test = pp_test([rank_injection(biased, 7, index) for index in range(60)])
    assert not test["passes"]
    assert min(test["p_values"], key=test["p_values"].get) == "chirp_mass"


@pytest.mark.slow
def test_real_events_are_measured_both_ways_or_skipped(real_data, tmp_path):
    folder = real_data / "event_data"
    (tmp_path / "events.csv").write_text(
        "name,chirp_mass,event_data\n"
        f"good,39,{folder}/GW170823.npz\nlight,8.5,{folder}/GW170608.npz\n"
        f"no H1,45,{folder}/GW190620_030421.npz\n"
    )
    words = [
        "--injections=0",
        "--pp-injections=0",
        "--draws=3000",
        "--cores=1",
        f"--out={tmp_path}",
    ]
    assert run(["validate", "high-mass", f"--events={tmp_path / 'events.csv'}", *words]) == 0
    good, light, lone = json.loads((tmp_path / "validation.json").read_text())["events"]
    assert 0.01 < good["efficiency"] != good["efficiency_uncorrected"]
    assert "out of range" in light["skipped"]
    assert "no data from H1" in lone["skipped"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["medium-mass"], "medium-mass is not a model"),
        (["low-mass", "--draws", "5"], "--draws should be greater than or equal to 100"),
        (["low-mass", "--check", "--seed", "1"], "--seed cannot go with --check"),
        (["low-mass", "--injections", "0", "--pp-injections", "0"], "nothing to measure"),
        (["low-mass", "--out", "/dev/null/x"], "cannot write to"),
    ],
)
def test_bad_input_is_refused_at_once(words, message, capsys):
    assert run(["validate", *words]) == 2
    assert message in capsys.readouterr().err
