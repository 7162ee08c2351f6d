"""An impossible choice gets one line, before the search for the signal begins."""

from pathlib import Path

import pytest

import labrador

IMPOSSIBLE = {
    "--minimum-frequency 150 --maximum-frequency 100": "from 150 to 100 Hz is empty",
    "--minimum-frequency L1=100 --maximum-frequency 120": "from 100 to 120 Hz is too narrow",
    "--minimum-frequency 0": "--minimum-frequency should be between 5 and 200",
    "--minimum-frequency nan": "--minimum-frequency should be between",
    "--minimum-frequency low": "--minimum-frequency should be given in numbers",
    "--minimum-frequency X9=20": "--minimum-frequency takes a number, or one for any of H1",
    "--minimum-frequency H1=20 --minimum-frequency h1=30": "one value for each detector",
    "--minimum-frequency V1=20": "--minimum-frequency names V1, of which there are no data",
    "--maximum-frequency 3000": "above the H1 data's Nyquist frequency, 2048 Hz",
    "--reference-frequency 0": "--reference-frequency should be between",
    "--duration 64": "--duration 64 is longer than the 32 s of data",
    "--duration 4 --chirp-mass 1.2": "--duration 4 is too short for a signal of chirp mass 1.2",
    "--duration 8 --chirp-mass-range 1 2": "--duration 8 is too short",
    "--duration inf": "--duration should be between",
    "--max-distance -5": "--max-distance should be between",
    "--sky 197.45 -23.38": "--sky takes radians",
    "--sky 13:09:48.1 -0.4": "both angles in radians, or both with colons",
    "--sky 25:00:00 10:00:00": "--sky takes radians",
    "--sky 10:00:00 95:00:00": "--sky takes radians",
    "--sky north star": "--sky takes radians",
    "--sky nan 0": "--sky takes radians",
    "--waveform TaylorT9": "--waveform should be auto or a model of LAL or gwsignal, such as Tay",
    "--sky 1 0.5 --method reweighted": "--sky cannot be used with --method reweighted",
    "--sky 1 0.5 --method amortized": "--sky cannot be used with --method amortized",
    "--duration 8 --method amortized": "--duration cannot be used with --method amortized",
    "--minimum-frequency 20 --method amortized": "--minimum-frequency cannot be used",
    "--maximum-frequency 512 --method amortized": "--maximum-frequency cannot be used",
    "--settings missing.toml": "cannot read missing.toml",
    "--settings .": "cannot read .",
}
BAD_FILES = {
    "minimum_frequncy = 20": "unknown setting 'minimum_frequncy' (did you mean minimum_frequency?)",
    "[prior]\nq_min = 0.5": "--prior should be a name",
    "out = 'elsewhere'": "unknown setting 'out'",
    "duration = 1": "--duration should be between 4 and 256",
    "duration = [4, 8]": "--duration should be",
    "seed = true": "--seed should be",
    "max_distance = true": "--max-distance should be",
    "sky = [true, false]": "--sky",
    "n_eff = 5\nn-eff = 6": "n_eff is set twice",
    "strain = 'one.hdf5'": "strain takes a table",
    "gps = [1, 2]": "gps takes one value",
    "duration: 8": "is not valid TOML",
    "format_version = 2": "upgrade labrador",
    '{"duration": 8}': "is not a labrador result file",
    '{"format": "labrador-result", "format_version": 1}': "does not hold the settings of a run",
}


@pytest.fixture
def refusal(command, injected, monkeypatch, capfd):
    monkeypatch.delattr("labrador.analysis.posing.find_triggers")

    def message(words):
        capfd.readouterr()
        assert command(f"{injected.flags} --out result {words}") == 2
        printed = capfd.readouterr()
        assert (printed.out, printed.err.count("\n")) == ("", 1), printed.err
        assert not Path("result").exists()
        return printed.err

    return message


@pytest.mark.parametrize("words", IMPOSSIBLE)
def test_flags(refusal, words):
    assert IMPOSSIBLE[words] in refusal(words)


@pytest.mark.parametrize("text", BAD_FILES)
def test_settings_files(refusal, text):
    Path("run.toml").write_text(text)
    message = refusal("--settings run.toml")
    assert "run.toml" in message
    assert BAD_FILES[text] in message


def test_a_segment_shorter_than_the_signal_that_is_found(injected):
    with pytest.raises(labrador.InputError, match=r"--duration 4 is too short .* from 15 Hz"):
        injected.infer(duration=4, chirp_mass=100)


def test_a_file_that_events_share_cannot_name_the_data(tmp_path):
    (tmp_path / "run.toml").write_text("gps = 1400000000")
    with pytest.raises(labrador.InputError, match="sets gps, but a list of events names its own"):
        labrador.infer_many({"A": {"event": "A"}}, out=tmp_path, settings=tmp_path / "run.toml")
