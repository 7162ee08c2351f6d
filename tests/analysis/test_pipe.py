"""`--settings FILE.ini`, against bilby_pipe's own parser and the flags that say the same."""

import gzip
import json
import re
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from bilby_pipe.input import Input
from bilby_pipe.parser import create_parser
from bilby_pipe.utils import convert_string_to_dict

import labrador
from labrador.analysis.pipe import keys
from labrador.analysis.pipe.configuration import Configuration
from labrador.analysis.pipe.prior import centred
from labrador.analysis.request import settings_of
from labrador.analysis.settings_file import with_settings_file
from labrador.cli.main import run
from labrador.priors import reader
from tests.real_events import medians_outside
from tests.real_strain import PSDS, strain_files

GPS = 1126259462.391
MASS = "chirp-mass: Uniform(20, 40)"
LEAST = {
    "trigger-time": GPS,
    "detectors": "[H1, L1]",
    "channel-dict": "{H1:GWOSC, L1:GWOSC}",
    "prior-dict": f"{{{MASS}}}",
}
SPLINES = {
    "calibration-model": "CubicSpline",
    "spline-calibration-envelope-dict": "{H1:/h.txt, L1:/l.txt}",
}
STARS = {"frequency-domain-source-model": "bilby.gw.source.lal_binary_neutron_star"}
TIDES = "lambda_1: Uniform(0, 900), lambda_2: Uniform(0, 900)"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(changes=None, **flags):
    lines = (f"{key}={value}\n" for key, value in (LEAST | (changes or {})).items())
    Path("run.ini").write_text("".join(lines))
    return with_settings_file({"settings": "run.ini"} | flags)


def defaults_of_bilby_pipe():
    return {
        action.option_strings[-1][2:]: action.default
        for action in create_parser()._actions
        if action.dest not in ("ini", "help", "version")
    }


def test_every_key_of_bilby_pipe_is_in_one_class():
    classes = keys.HONOURED, keys.CONDITIONAL, keys.REFUSED_UNLESS, keys.UNUSED
    assert sum(map(len, classes)) == len(keys.KNOWN)
    retired = "convert-to-flat-in-component-mass create-plots online-pe singularity-image"
    assert {*defaults_of_bilby_pipe(), *retired.split()} == keys.KNOWN


def test_a_key_that_is_left_out_has_the_default_of_bilby_pipe():
    defaults = defaults_of_bilby_pipe()
    theirs = Configuration(Path(), {key: str(value) for key, value in defaults.items()})
    ours = keys.HONOURED | keys.CONDITIONAL
    ours |= {key: only.values[0] for key, only in keys.REFUSED_UNLESS.items()}
    assert not [key for key in ours.keys() & defaults.keys() if not theirs.is_among(key, ours[key])]

    found = read()
    assert {name: found[name] for name in found.keys() - {"prior"}} == {
        "gps": GPS,
        "detectors": ["H1", "L1"],
        "duration": 4,
        "minimum_frequency": 20,
        "maximum_frequency": 2048,
        "reference_frequency": 20,
        "waveform": "IMRPhenomPv2",
        "cosmology": "Planck15",
        "drift_correction": False,
        "tides": False,
    }
    # bilby_pipe writes every key into the configuration that it keeps with a run.
    parser = create_parser()
    parser.write_to_file("complete.ini", parser.parse_args(["run.ini"]), include_description=True)
    assert with_settings_file({"settings": "complete.ini"}) == found


@pytest.mark.parametrize(
    "changes",
    [
        {"prior-dict": None},
        {"prior-dict": None, "prior-file": "8s", "deltaT": 0.5},
        {"prior-dict": None, "default-prior": "BNSPriorDict"} | STARS,
        {"prior-dict": f"{{{MASS},\n geocent_time = Uniform({GPS}, {GPS + 0.3}),\n a_1: 0.5\n}}"},
    ],
)
def test_the_prior_is_that_of_bilby_pipe(changes):
    arguments = read(changes, waveform="auto")
    settings = settings_of(arguments)
    table = (settings if "geocent" in str(changes) else centred(settings, GPS)).prior

    parsed, theirs = create_parser().parse_args(["run.ini"]), Input(None, None)
    theirs.phase_marginalization, theirs.outdir = False, "outdir"
    for name in ("trigger_time", "deltaT", "default_prior", "prior_file", "prior_dict"):
        setattr(theirs, name, getattr(parsed, name))
    theirs.time_reference, theirs.reference_frame = "geocent", "sky"
    priors = theirs._get_priors()
    assert priors.keys() == {*table.parameters, *table.constraints}
    for name, entry in table.parameters.items():
        ends = priors[name].minimum, priors[name].maximum
        assert (entry.values[0], entry.values[-1]) == pytest.approx(ends, abs=1e-3, rel=0), name
        if not entry.is_fixed:
            exact = priors[name].prob(np.array(entry.values))
            assert entry.densities == pytest.approx(exact, rel=0.01), name


def test_the_forms_of_a_line_mean_what_they_do_to_bilby_pipe():
    text = (
        "[config]\n; a note\n# another\ntrigger_time : 1126259462.391  # from GraceDB\n"
        "detectors = ['H1', 'L1']\nduration 8\nlocal\nreference_frequency=50 ; Hz\n"
        "psd-dict = {\n  'H1': '/a/h.dat',\n  L1 = /a/l.dat,\n}\n"
        "minimum-frequency={ H1:25, L1:20, }\nprior-file=4s\n"
    )
    Path("run.ini").write_text(text)
    parsed = create_parser().parse_args(["run.ini"])
    found = with_settings_file({"settings": "run.ini", "prior": "lvk"})
    assert found["gps"] == float(parsed.trigger_time)
    assert (found["duration"], found["reference_frequency"]) == (8, 50)
    assert (parsed.duration, parsed.reference_frequency) == (8, 50)
    assert found["psd"] == convert_string_to_dict(parsed.psd_dict)
    assert found["minimum_frequency"] == convert_string_to_dict(parsed.minimum_frequency)

    Path("RUN.INI.gz").write_bytes(gzip.compress(text.replace("\n", "\r\n").encode("utf-16")))
    assert with_settings_file({"settings": "RUN.INI.gz", "prior": "lvk"}) == found


XPHM = {"waveform-approximant": "IMRPhenomXPHM"}
LOCAL = {"channel-dict": "{H1:CLEAN, L1:L1:CLEAN}", "data-dict": "{H1:[/a.gwf, /b.gwf], L1:/c.gwf}"}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"trigger-time": "GW150914"}, {"event": "GW150914", "gps": None}),
        (LOCAL, {"strain": {"H1": ["/a.gwf", "/b.gwf"], "L1": ["/c.gwf"]}}),
        (LOCAL | {"detectors": "L1"}, {"channel": {"L1": "L1:CLEAN"}, "detectors": ["L1"]}),
        ({"psd-dict": "{H1:/h, L1:None, V1:/v}"}, {"psd": {"H1": "/h"}}),
        ({"psd-dict": "{H1:/h, L1:/l}", "psd-method": "welch"}, {"psd": {"H1": "/h", "L1": "/l"}}),
        ({"sampling-frequency": 1024, "maximum-frequency": 896}, {"maximum_frequency": 512}),
        (
            {"minimum-frequency": "{H1:20, L1:30, waveform:13.5}"},
            {
                "minimum_frequency": {"H1": 20, "L1": 30},
                "waveform_arguments": {"minimum_frequency": 13.5},
            },
        ),
        (
            {"mode-array": "[[2, 2], [2, -2]]", "pn-phase-order": 4},
            {"waveform_arguments": {"mode_array": [[2, 2], [2, -2]], "pn_phase_order": 4}},
        ),
        (
            XPHM | {"waveform-arguments-dict": "{'PhenomXPrecVersion': '102'}"},
            {"waveform": "IMRPhenomXPHM", "waveform_arguments": {"PhenomXPrecVersion": 102}},
        ),
        (
            XPHM | {"waveform-arguments-dict": "{PhenomXPFinalSpinMod:2, PhenomXPrecVersion:320}"},
            {"waveform": "IMRPhenomXPHM-SpinTaylor", "waveform_arguments": None},
        ),
        (
            SPLINES | {"calibration-correction-type": "{H1:data, L1:template}"},
            {
                "calibration": {"H1": "/h.txt", "L1": "/l.txt"},
                "calibration_convention": {"H1": "data", "L1": "template"},
            },
        ),
        (SPLINES | {"calibration-model": None}, {"calibration": None}),
        ({"sampling-seed": 7, "cosmology": "Planck18"}, {"seed": 7, "cosmology": "Planck18"}),
        (STARS, {"tides": False}),
        (STARS | {"prior-dict": f"{{{TIDES}}}"}, {"tides": True}),
    ],
)
def test_a_key_is_honoured(changes, expected):
    found = read(changes)
    assert {name: found.get(name) for name in expected} == expected


def test_a_prior_in_the_frame_of_the_detectors():
    lines = f"azimuth: Uniform(0, 6.2832), zenith: Sine(0), L1_time: Uniform({GPS}, {GPS + 0.2})"
    found = read({"prior-dict": f"{{{lines}}}", "time-reference": "L1", "reference-frame": "L1H1"})
    (name, entry), *others = found["prior"]["parameters"].items()
    assert (name, entry["values"], others) == ("geocent_time", [GPS, GPS + 0.2], [])


@pytest.mark.parametrize("key", keys.REFUSED_UNLESS)
def test_a_key_with_no_counterpart_is_refused_by_name(key):
    with pytest.raises(labrador.InputError, match=f"run.ini: {key}=True cannot be honoured"):
        read({key: True})


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"durration": 8}, "line 5: 'durration' is no key .*did you mean duration"),
        ({"trigger_time": 8}, "trigger-time is set twice"),
        ({"sampler-kwargs": "{nlive: 5", "duration": 8}, "line 5: a bracket is never closed"),
        ({"trigger-time": "1126259462,4"}, "trigger-time="),
        ({"duration": "8,0"}, "duration=8,0 .* a number"),
        ({"duration": 2}, "duration=2 .* between 4 and"),
        ({"detectors": "[H1, X1]"}, "detectors=.*X1"),
        ({"channel-dict": "{H1:GDS-CALIB_STRAIN, L1:GWOSC}"}, "channel-dict=.*frames of H1"),
        ({"data-dict": "{H1:h.gwf, L1:l.gwf}"}, "channel-dict=.*all from data-dict"),
        (LOCAL | {"data-dict": "{H1:h.gwf}"}, "data-dict=.*frames of L1"),
        ({"psd-dict": "{H1:h.dat}"}, "psd-dict=.*leaves out L1"),
        ({"psd-dict": "{H1:h.dat, H1:l.dat}"}, "psd-dict=.*H1 twice"),
        ({"psd-dict": "h.dat"}, "psd-dict=.*NAME: VALUE"),
        ({"psd-dict": "{H1:h.dat, L1:None}", "psd-length": 8}, "psd-length=8"),
        ({"psd-start-time": -500}, "psd-start-time=-500"),
        ({"post-trigger-duration": 0}, "post-trigger-duration=0"),
        ({"post-trigger-duration": 3.5}, "post-trigger-duration=3.5"),
        ({"tukey-roll-off": 1.9}, "tukey-roll-off=1.9"),
        ({"minimum-frequency": "{H1:20}"}, "minimum-frequency=.*leaves out L1"),
        ({"calibration-model": "Precomputed"}, "calibration-model=Precomputed"),
        ({"calibration-model": "CubicSpline"}, "envelope-dict=None .*default"),
        (SPLINES | {"spline-calibration-nodes": 5}, "spline-calibration-nodes=5"),
        (
            {
                "calibration-model": "CubicSpline",
                "spline-calibration-amplitude-uncertainty-dict": "{H1:0.1, L1:0.1}",
            },
            "amplitude-uncertainty-dict=",
        ),
        ({"waveform-approximant": "IMRPhenomQ"}, "waveform-approximant=IMRPhenomQ"),
        ({"mode-array": "[[2, 2], [3]]"}, "mode-array="),
        ({"frequency-domain-source-model": "mine.lal_binary_black_hole"}, "source-model=mine"),
        ({"prior-dict": f"{{{TIDES}}}"}, "source-model=.*has no tides"),
        (STARS | {"prior-dict": "{lambda_1: Uniform(0, 9)}"}, "lambda_1 is alone"),
        ({"prior-dict": f"{{{MASS}, a_1: Unifrom(0, 1)}}"}, "prior-dict, entry 2: bilby cannot"),
        ({"prior-dict": "{zenith: Uniform(0, 1)}"}, "zenith must be isotropic"),
        ({"prior-dict": None, "prior-file": "lost.prior"}, "prior-file: cannot read"),
        ({"default-prior": "mine.Priors"}, "default-prior=mine"),
        (
            {"default-prior": "PriorDict", "prior-dict": "{mass_1: Constraint(5, 9)}"},
            "default-prior=PriorDict",
        ),
        ({"deltaT": 5}, "deltaT=5"),
        ({"deltaT": 0.02, "time-reference": "H1"}, "time-reference=H1"),
    ],
)
def test_a_value_that_cannot_be_honoured_is_refused_by_name(changes, cause):
    with pytest.raises(labrador.InputError, match=cause):
        read(changes)


def test_unused_keys_are_listed(caplog):
    idle = {"sampler": "dynesty", "request-cpus": 4, "outdir": "x", "prior-file": "4s"}
    assert read(idle | {"duration": 4}) == read()
    assert "run.ini are unused: outdir, prior-file, request-cpus, sampler\n" in caplog.text
    assert "labrador estimates one in its own way" in caplog.text


def test_flags_override_it():
    changes = {"psd-dict": "{H1:/h, L1:/l}", "duration": 2, "sampling-frequency": 16384}
    flags = {"strain": {"H1": "h.hdf5", "L1": "l.hdf5"}, "duration": 8, "maximum_frequency": 512}
    found = read(LOCAL | changes, **flags, asd={"H1": "own"}, minimum_frequency=["H1=30"])
    assert {name: found[name] for name in flags} == flags
    assert (found["asd"], found["psd"], "channel" in found) == ({"H1": "own"}, {"L1": "/l"}, False)
    assert found["minimum_frequency"] == {"all": 20, "H1": 30}
    assert settings_of(read(waveform="IMRPhenomXP_NRTidalv3", prior="lvk")).tides


def test_where_a_relative_path_starts():
    Path("runs").mkdir()
    for name in ("runs/h.dat", "l.dat", "runs/H-1.gwf", "runs/H-2.gwf"):
        Path(name).touch()
    lines = "psd-dict={H1:h.dat, L1:l.dat, V1:AdV_psd.txt}\ndata-dict={H1:H-*.gwf}"
    Path("runs/run.ini").write_text(lines)
    found = with_settings_file({"settings": "runs/run.ini", "prior": "lvk"})
    assert Path(found["psd"].pop("V1")).is_file()  # One of bilby's.
    assert found["psd"] == {"H1": "runs/h.dat", "L1": "l.dat"}
    assert found["strain"] == {"H1": ["runs/H-1.gwf", "runs/H-2.gwf"]}
    Path("h.dat").touch()
    with pytest.raises(labrador.InputError, match="both beside it and in the working folder"):
        with_settings_file({"settings": "runs/run.ini"})


def test_one_file_serves_the_events_of_a_list():
    read({"trigger-time": None, "channel-dict": "{H1:GDS-CALIB_STRAIN, L1:GWOSC}"}, event="GW1")
    shared = with_settings_file({"settings": "run.ini"}, names_other_data=True)
    for gps in (GPS, GPS + 1e6):
        window = centred(settings_of(shared | {"waveform": "auto"}), gps).prior.parameters
        assert window["geocent_time"].values == [gps - 0.1, gps + 0.1]


@pytest.mark.parametrize("name", ["settings", "prior"])
def test_a_summary_cannot_have_a_configuration_read(name, monkeypatch):
    Path("run.ini").write_text("prior-dict={a_1: Uniform(0, 0.5)}")
    monkeypatch.setattr(reader, "read_prior", spy := Mock(wraps=reader.read_prior))
    summary = json.loads(
        (Path(__file__).parents[1] / "released/b70b6fd/result/summary.json").read_text()
    )
    summary["settings"][name] = "run.ini"
    Path("summary.json").write_text(json.dumps(summary))
    with pytest.raises(labrador.InputError):
        with_settings_file({"settings": "summary.json", "event": "GW150914"})
    with_settings_file({"settings": "run.ini", "prior": "lvk"})
    assert not spy.called
    with_settings_file({"settings": "run.ini"})
    assert spy.called


def test_the_default_segment_holds_gw150914(real_data):
    """The search alone would give it a chirp mass that is too light for 4 s."""
    found = read({"prior-dict": f"{{{MASS}, chi_1: 0.0, chi_2: 0.0}}"}, waveform="IMRPhenomXAS")
    result = labrador.infer(**found, strain=strain_files(real_data), n_eff=50, seed=0)
    assert (result.summary["duration"], result.trusted) == (4, True)


def pointed_sample(real_data):
    """Writes the sample with the paths of the test data, and gives the flags that say the same."""
    files = {
        ("data-dict", "strain"): strain_files(real_data),
        ("psd-dict", "psd"): dict.fromkeys(("H1", "L1"), real_data / PSDS),
        ("spline-calibration-envelope-dict", "calibration"): {
            name: real_data / f"released/GW150914_{name}_CalEnv.txt" for name in ("H1", "L1")
        },
    }
    text, flags = (real_data / "workflows/GW150914.ini").read_text(), []
    for (key, flag), paths in files.items():
        table = ", ".join(f"{name}:{path}" for name, path in paths.items())
        text = re.sub(f"(?m)^{key}=.*", f"{key}={{{table}}}", text)
        flags += [f"--{flag}={name}={path}" for name, path in paths.items()]
    Path("GW150914.ini").write_text(text)
    standard = Path(Input.get_default_prior_files()["4s"]).read_text()
    Path("own.prior").write_text(f"{standard}geocent_time = Uniform({GPS} - 0.1, {GPS} + 0.1)")
    band = "--minimum-frequency 20 --maximum-frequency 1024 --reference-frequency 20"
    return [*flags, *f"--gps {GPS} --duration 8 --prior own.prior {band}".split()]


def samples_of(out, *words):
    assert run(["infer", "--no-plots", "--out", out, *words]) == 0
    return labrador.load_result(out).samples


@pytest.mark.slow
def test_the_sample_runs_gw150914_as_the_flags_do(real_data):
    flags, quick = pointed_sample(real_data), ["--n-eff=100", "--seed=1"]
    samples = samples_of("file", "--settings=GW150914.ini", *quick)
    np.testing.assert_equal(samples, samples_of("flags", *flags, "--waveform=IMRPhenomPv2", *quick))
    result = labrador.load_result("file")
    assert result.summary["waveform"]["approximant"] == "IMRPhenomPv2"
    assert "recalib_L1_phase_9" in samples
    assert not medians_outside(result, "GW150914", real_data)


def test_its_result_is_repeated_without_it(real_data):
    pointed_sample(real_data)
    quick = {"waveform": "IMRPhenomXP", "n_eff": 50, "seed": 1, "plots": False}
    samples = labrador.infer(settings="GW150914.ini", out="file", **quick).samples
    Path("GW150914.ini").unlink()
    np.testing.assert_equal(samples_of("again", "--settings=file/summary.json"), samples)
