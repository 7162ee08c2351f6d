import json
import shlex

import h5py
import matplotlib.image
import numpy as np
import pytest
from gwpy.frequencyseries import FrequencySeries
from gwpy.timeseries import TimeSeries

import labrador
from labrador.cli.main import run
from tests.support import ALIGNED, ALIGNED_FLAGS

CONTRACT = """weight chirp_mass mass_ratio mass_1 mass_2 chi_1 chi_2 chi_eff luminosity_distance
theta_jn ra dec psi phase geocent_time"""
STRAIN = {name: f"{name[0]}-{name}_SIMULATED-1399999976-32.hdf5" for name in ("H1", "L1")}
GOOD = f"--strain H1={STRAIN['H1']} --strain L1={STRAIN['L1']} --gps 1400000000.1"
QUICK = f"--n-eff 20 --seed 0 --no-plots {ALIGNED_FLAGS}"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("an event's $folder")
    assert run(["inject", "--out", str(folder), "--snr", "14"]) == 0
    (folder / "empty.hdf5").touch()
    (folder / "page.hdf5").write_text("<html>404</html>")
    (folder / "cut.hdf5").write_bytes((folder / STRAIN["H1"]).read_bytes()[:50_000])
    (folder / "cut.gwf").write_bytes(b"IGWD\0" + bytes(100))
    return folder


@pytest.fixture
def infer(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(folder)
    return lambda words: run(["infer", "--out", str(tmp_path), *shlex.split(words)])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_the_command_that_inject_prints_gives_the_contracts_files(tmp_path, capsys):
    folder = tmp_path / "it's here"
    assert (
        run(["inject", "--out", str(folder), "--chirp-mass", "9", "--ra", "4", "--dec", "-1"]) == 0
    )
    command = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert run([*command[1:], "--n-eff", "100", "--seed", "0"]) == 0
    assert "truth" in capsys.readouterr().out

    out = folder / "result"
    assert sorted(path.name for path in out.iterdir()) == [
        "bilby_result.json",
        "corner.png",
        "noise_curves.h5",
        "report.html",
        "samples.h5",
        "skymap.multiorder.fits",
        "summary.json",
        "whitened.h5",
    ]
    assert matplotlib.image.imread(out / "corner.png").std() > 0.05
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["method"], summary["detectors"]) == ("refined", ["H1", "L1"])
    assert (summary["format_version"], summary["seed"], summary["warnings"]) == (2, 0, [])
    assert len(summary["inputs"]["strain"]["H1"][0]["sha256"]) == 64
    truth = json.loads((folder / "injection.json").read_text())
    assert np.hypot(*truth["optimal_snr"].values()) == pytest.approx(15)
    assert truth["parameters"]["ra"] == pytest.approx(4)
    with h5py.File(out / "samples.h5") as file:
        weight = file["weight"][:]
        for name in CONTRACT.split():
            assert (file[name].dtype, file[name].shape) == (np.float64, weight.shape)
        for name, value in truth["parameters"].items():
            assert 0.001 < weight @ (file[name][:] < value) < 0.999, name


def test_python_takes_gwpy_series_and_gives_the_same(infer, folder, tmp_path):
    assert infer(f"{GOOD} {QUICK} --asd H1=H1-asd.txt") == 0
    frequencies, asd = np.loadtxt(folder / "H1-asd.txt").T
    result = labrador.infer(
        strain={name: TimeSeries.read(path, format="hdf5.gwosc") for name, path in STRAIN.items()},
        gps=1400000000.1,
        asd={"H1": FrequencySeries(asd, frequencies=frequencies)},
        n_eff=20,
        seed=0,
        out=tmp_path / "python",
        plots=False,
        **ALIGNED,
    )
    assert isinstance(result, labrador.Result)
    for out in (tmp_path, tmp_path / "python"):
        with h5py.File(out / "samples.h5") as file:
            np.testing.assert_array_equal(file["weight"], result.samples["weight"])


BAD = {
    "": "give one of",
    "--gps 1400000000": "cannot reach 127.0.0.1",
    f"GW150914 {GOOD}": "give one of",
    f"{GOOD} --catalog GWTC-4.0": "needs the name of a GWOSC event",
    f"{GOOD} --detector V1": "of which there are no data",
    GOOD.partition(" --gps")[0]: "needs --gps",
    f"--strain H1={STRAIN['H1']} --gps 1400000000 --method amortized": "needs data from H1 and L1",
    f"--strain H1={STRAIN['L1']} --strain L1={STRAIN['H1']} --gps 1400000000": "holds L1 data",
    f"{GOOD} --strain h1=other": "named twice",
    f"{GOOD} --strain X9=other": "unknown detector",
    f"{GOOD} --strain V1": "DETECTOR=VALUE",
    f"{GOOD} --strain V1=missing.hdf5": "cannot read missing.hdf5: No such file",
    f"{GOOD} --strain V1=.": "cannot read .",
    f"{GOOD} --strain V1=empty.hdf5": "empty.hdf5 is empty",
    f"{GOOD} --strain V1=page.hdf5": "page.hdf5 is not HDF5",
    f"{GOOD} --strain V1=cut.hdf5": "cannot read cut.hdf5",
    f"{GOOD} --strain V1=cut.gwf": "cannot read cut.gwf",
    f"{GOOD} --gps 1300000000": "covers 1399999976.00 to 1400000008.00",
    f"{GOOD} --gps soon": "neither a GPS time",
    f"{GOOD} --gps nan": "not a usable GPS time",
    f"{GOOD} --psd H1=H1-asd.txt": "use --asd",
    f"{GOOD} --asd H1=H1-asd.txt --psd H1=H1-asd.txt": "both --asd and --psd",
    f"{GOOD} --asd V1=H1-asd.txt": "has no strain",
    f"{GOOD} --channel V1=NAME": "has no --strain",
    f"{GOOD} --event-data page.hdf5": "give one of",
    "--event-data page.hdf5": "not a cogwheel EventData file",
    f"{GOOD} --chirp-mass -3": "--chirp-mass should be",
    f"{GOOD} --chirp-mass-range 30 20": "--chirp-mass-range must be",
    f"{GOOD} --chirp-mass-range 60 90 --method reweighted": "outside the trained range",
    f"{GOOD} --chirp-mass-range 0.8 0.9": "overlap the search's 1 to 300",
    f"{GOOD} --q-min 0.001": "--q-min should be",
    f"{GOOD} --q-min 0.05 --method reweighted": "trained on mass ratios above 0.1",
    f"{GOOD} --max-spin 2": "--max-spin should be",
    f"{GOOD} --prior flat": "--prior",
    f"{GOOD} --prior lvk --method amortized": "--prior lvk cannot be used",
    f"{GOOD} --tides --method reweighted": "--tides cannot be used",
    f"{GOOD} --tides --chirp-mass-range 1 30": "must end by 5",
    f"{GOOD} --no-marginalize": "cannot be used with --method refined",
    f"{GOOD} --cores 0": "--cores",
    f"{GOOD} --events list.csv": "the list names the data",
    "--events list.csv": "cannot read list.csv",
    f"{GOOD} --asd H1=cogwheel:nothing": "cogwheel has no noise curve",
    f"{GOOD} --n-eff 0": "--n-eff should be",
    f"{GOOD} --n-eff many": "--n-eff",
    f"{GOOD} --max-draws 99999999999": "--max-draws should be",
    f"{GOOD} --seed -1": "--seed should be",
    f"{GOOD} --method best": "--method",
    f"{GOOD} --method reweighted --model .": "is not a model",
    f"{GOOD} --truth H1-asd.txt": "not valid JSON",
    f"{GOOD} --out empty.hdf5/run": "is not a folder",
    f"{GOOD} --bogus": "--bogus",
}


def test_bad_input_gets_one_line_and_leaves_a_good_result_alone(infer, tmp_path, capfd):
    assert infer(f"{GOOD} {QUICK}") == 0
    good = contents(tmp_path)
    for words, message in BAD.items():
        capfd.readouterr()
        assert infer(words) == 2, words
        printed = capfd.readouterr()
        assert (printed.out, printed.err.count("\n")) == ("", 1), printed.err
        assert message in printed.err
        assert contents(tmp_path) == good


@pytest.mark.slow
def test_an_untrusted_result_exits_3_and_keeps_the_trusted_one(infer, tmp_path, capsys):
    assert infer(f"{GOOD} {QUICK}") == 0
    good = contents(tmp_path)
    assert infer(f"{GOOD} --max-draws 3 --seed 0 {ALIGNED_FLAGS}") == 3
    assert "short of 1000" in capsys.readouterr().err
    assert json.loads((tmp_path / "summary.json").read_text())["trusted"] is False
    assert contents(tmp_path / "previous-1") == good
    assert infer(f"{GOOD} {QUICK}") == 0
    assert not (tmp_path / "corner.png").exists()  # It showed another result.


@pytest.mark.parametrize(
    "words",
    [
        "--mass-ratio 2",
        "--snr 10 --distance 100",
        "--chi-1 1.5",
        "--duration 1",
        "--lambda-1 100",
        "--ra inf",
    ],
)
def test_inject_refuses_bad_values(words, tmp_path, capsys):
    assert run(["inject", "--out", str(tmp_path / "new"), *words.split()]) == 2
    assert words.split()[0] in capsys.readouterr().err
    assert not (tmp_path / "new").exists()
