"""TOML as people and their editors save it."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from labrador.analysis.settings_file import with_settings_file
from labrador.cli.main import run
from tests.strain.test_readers import encodings, newlines, seeded

MISTAKES = {
    "a = " + "[" * 100_000: "nests its lists or tables too deeply",
    "a = " + "{a = " * 100_000: "nests its lists or tables too deeply",
    "a." * 100_000 + "a = 1": "nests its lists or tables too deeply",
    "a = " + "1" * 10_000: "is not valid TOML",
    "#" * 1_000_001: "over 1 MB of text",
    "q_min = 0,25": "write a decimal point",
    'event_data = "C:\\Users\\a.npz"': "put a path with backslashes in single quotes",
    "prior = \N{LEFT DOUBLE QUOTATION MARK}lvk\N{RIGHT DOUBLE QUOTATION MARK}": "use plain quotes",
    "tides = True": "write true or false in lower case",
    "prior = lvk": "'prior = lvk': put text in quotes",
    "My run\nseed = 1": "start a title with #",
}


@seeded
@given(case=st.sampled_from([str.upper, str.lower, str.title]), encoding=encodings, end=newlines)
def test_settings_read_the_same_however_they_are_saved(tmp_path, case, encoding, end):
    lines = ["# Café", case('prior = "lvk"'), case("q-min = 0.25"), case("detector = ['h1']")]
    (path := tmp_path / "run.toml").write_bytes(end.join(lines).encode(encoding))
    found = with_settings_file({"settings": path})
    assert found == {"prior": "lvk", "q_min": 0.25, "detectors": [case("h1")]}


@pytest.mark.parametrize("text", MISTAKES, ids=lambda text: text[:12])
@pytest.mark.parametrize("words", [["infer", "--settings"], ["train"]], ids=lambda words: words[0])
def test_the_cause_is_named_in_one_line(tmp_path, capfd, words, text):
    (path := tmp_path / "run.toml").write_text(text, encoding="utf-8")
    assert run([*words, str(path), "--out", str(tmp_path / "out")]) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert MISTAKES[text] in line
