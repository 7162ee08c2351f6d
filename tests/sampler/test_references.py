"""`refined` against stored runs of cogwheel and nautilus."""

from dataclasses import replace

import numpy as np
import pytest

from tests import reference_events


def signal_alone(result):
    """Without any noise at high mass, which lies beyond the range that `nested` sampled."""
    advice = next((text for text in result.warnings if "too faint to hear" in text), None)
    if advice is None:
        return result
    weight = result.samples["weight"] * (result.samples["chirp_mass"] < float(advice.split()[-1]))
    evidence = {"log_bayes_factor": result.summary["log_bayes_factor"] + np.log(weight.sum())}
    samples = result.samples | {"weight": weight / weight.sum()}
    return replace(result, samples=samples, summary=result.summary | evidence)


@pytest.mark.parametrize("name", reference_events.NAMES)
@pytest.mark.slow
def test_every_marginal_and_the_evidence_agree(name, tmp_path, request):
    if name in reference_events.REAL:
        request.getfixturevalue("real_data")
    reference = reference_events.stored(name)
    result, commands = reference_events.infer(name, tmp_path, "--n-eff 5000 --seed 0")
    data = commands[-1].partition(" --n-eff")[0]
    assert reference["commands"][:-1] == commands[:-1]
    assert reference["commands"][-1].startswith(f"{data} --method nested")
    assert reference["prior"] == result.summary["prior"]

    assert result.summary["n_eff"] >= 5000
    result = signal_alone(result)
    gaps = reference_events.cdf_gaps(result, reference)
    assert len(gaps) >= 14
    assert max(gaps.values()) < 0.05, gaps
    assert result.summary["log_bayes_factor"] == pytest.approx(
        reference["log_bayes_factor"], abs=0.2
    )
