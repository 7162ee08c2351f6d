"""The examples of docs/campaigns.md run, in order."""

import json
import re
import shlex

import pytest

from labrador.cli.main import run
from tests.test_docs import DOCS

EXAMPLE = re.compile(r"(<!-- Not run: .*? -->\n)?```(sh|python|ini)\n(.*?)```", re.DOTALL)


@pytest.mark.slow
def test_examples(tmp_path, monkeypatch, read):
    monkeypatch.chdir(tmp_path)
    for is_skipped, language, text in EXAMPLE.findall((DOCS / "campaigns.md").read_text()):
        if language == "ini":
            (tmp_path / "population.prior").write_text(text)
        elif language == "python":
            exec(text, {})
        elif not is_skipped:
            for line in text.replace("\\\n", " ").splitlines():
                program, *words = shlex.split(line)
                assert (program, run(words)) == ("labrador", 0), line

    truths = read(tmp_path / "campaign/truth.csv")
    for truth, row in zip(truths, read(tmp_path / "campaign/catalogue/table.csv"), strict=True):
        summary = json.loads(
            (tmp_path / "campaign/results" / row["name"] / "summary.json").read_text()
        )
        assert row["name"] == truth["name"]
        assert float(row["chirp_mass"]) == pytest.approx(float(truth["chirp_mass"]), rel=0.3)
        assert summary["inputs"]["injection"]["parameters"]["ra"] == float(truth["ra"])
