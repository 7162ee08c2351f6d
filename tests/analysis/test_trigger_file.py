"""`--trigger`, on GstLAL's file for GW151226 and on files that igwn-ligolw and LAL write."""

import gzip
import io
from pathlib import Path

import lal
import lal.series
import numpy as np
import pytest
from igwn_ligolw import ligolw, lsctables, utils

import labrador
from labrador.analysis.event_list import read_event_list
from labrador.analysis.settings_file import with_settings_file
from labrador.cli.main import run
from labrador.strain.loading import load_curves
from tests.real_events import medians_outside
from tests.real_strain import strain_files, strain_series

SAMPLE = "workflows/G211117_coinc.xml.gz"
GPS = 1400000000.012
LEVELS = {"H1": 1e-46, "L1": 2e-46, "V1": 3e-46, "K1": 4e-46}


def write_coinc(path, count=1, offset=0.0, mchirp=12.5):
    """H1 and L1 triggered, V1 was observing too, and K1 has only a curve."""
    document = ligolw.Document()
    root = document.appendChild(ligolw.LIGO_LW())

    def add(kind, *rows):
        table = root.appendChild(kind.new())
        for row in rows:
            table.append(table.RowType(**dict.fromkeys(table.columnnames) | row))

    found = {"ifos": "H1,L1", "end_time": 1400000000, "end_time_ns": 12_000_000, "mchirp": mchirp}
    add(lsctables.CoincInspiralTable, *({"coinc_event_id": k} | found for k in range(count)))
    add(lsctables.CoincTable, {"coinc_event_id": 0, "time_slide_id": 3, "instruments": "H1,L1,V1"})
    single = {"mchirp": 12.0, "channel": 'a "quoted", odd\\ name'}
    add(lsctables.SnglInspiralTable, single | {"ifo": "H1"}, single | {"ifo": "L1"})
    slides = (3, "H1", 0.0), (3, "L1", offset), (4, "L1", 5.0)
    names = "time_slide_id", "instrument", "offset"
    add(lsctables.TimeSlideTable, *(dict(zip(names, row, strict=True)) for row in slides))
    curves = {}
    for name, level in LEVELS.items():
        curves[name] = lal.CreateREAL8FrequencySeries("psd", 0, 0, 4, lal.SecondUnit, 300)
        curves[name].data.data = np.full(300, level)
    lal.series.make_psd_xmldoc(curves, root)
    utils.write_filename(document, str(path))
    return path


@pytest.fixture
def coinc(tmp_path):
    return write_coinc(tmp_path / "coinc.xml")


def test_a_run_takes_its_curves_and_can_be_repeated(real_data, tmp_path):
    """The sample, with curves inside it as GraceDB has stored them since O3."""
    series = strain_series(real_data, "GW151226")
    psds = {name: strain.psd(2, method="median") for name, strain in series.items()}
    curves = io.StringIO()
    lal.series.make_psd_xmldoc({name: psd.to_lal() for name, psd in psds.items()}).childNodes[
        0
    ].write(curves)
    tables = gzip.decompress((real_data / SAMPLE).read_bytes()).decode()
    path = tmp_path / "coinc.xml"
    path.write_text(tables.replace("</LIGO_LW>", f"{curves.getvalue()}</LIGO_LW>"))
    strain = strain_files(real_data, "GW151226")
    quick = {"waveform": "IMRPhenomXAS", "n_eff": 50, "seed": 1, "plots": False}
    result = labrador.infer(trigger=path, strain=strain, out=tmp_path / "first", **quick)
    assert result.summary["inputs"]["psd"]["L1"]["path"] == str(path)
    repeated = labrador.infer(settings=tmp_path / "first/summary.json")
    np.testing.assert_equal(repeated.samples, result.samples)


def test_the_sample_runs_gw151226(real_data, tmp_path):
    strain = [f"--strain={k}={path}" for k, path in strain_files(real_data, "GW151226").items()]
    words = f"--trigger {real_data / SAMPLE} --waveform IMRPhenomXAS --n-eff 100 --seed 1"
    assert run(["infer", *words.split(), *strain, "--no-plots", f"--out={tmp_path}/run"]) == 0
    result = labrador.load_result(tmp_path / "run")
    assert result.summary["gps"] == 1135136350.647757924
    assert result.summary["settings"]["chirp_mass"] == pytest.approx(9.554778)
    assert not medians_outside(result, "GW151226", real_data)


@pytest.mark.parametrize("name", ["coinc.xml", "coinc.xml.gz"])
def test_it_gives_the_detectors_that_were_observing_and_their_curves(name, tmp_path):
    found = with_settings_file({"trigger": write_coinc(tmp_path / name)})
    curves = load_curves(None, found.pop("psd"))
    assert found == {"gps": GPS, "chirp_mass": 12.5, "detectors": ["H1", "L1", "V1"]}
    assert {k: curve.psd[20] for k, curve in curves.items()} == {
        k: LEVELS[k] for k in found["detectors"]
    }


@pytest.mark.parametrize(("mchirp", "hint"), [(None, 12.0), (0.0, 12.0), (0.87, 1), (450, 300)])
def test_any_template_gives_a_usable_hint(mchirp, hint, tmp_path):
    path = write_coinc(tmp_path / "coinc.xml", mchirp=mchirp)
    assert with_settings_file({"trigger": path})["chirp_mass"] == hint


def test_flags_override_it(coinc):
    flags = {"gps": 5.0, "chirp_mass": 3, "detectors": ["HL"], "asd": {"h": "own.txt"}}
    assert with_settings_file({"trigger": coinc} | flags) == flags | {"psd": {"L1": str(coinc)}}
    found = with_settings_file({"trigger": coinc, "strain": {"L1": "l.gwf"}})
    assert ("detectors" in found, [*found["psd"]]) == (False, ["L1"])
    found = with_settings_file({"trigger": coinc, "event_data": "event.npz"})
    assert found.keys() == {"event_data", "gps", "chirp_mass"}


def test_a_toml_file_or_a_list_may_name_it(coinc, tmp_path):
    (toml := tmp_path / "run.toml").write_text('trigger = "coinc.xml"\nchirp_mass = 20')
    found = with_settings_file({"settings": toml})
    assert (found["gps"], found["chirp_mass"]) == (GPS, 20)
    (table := tmp_path / "events.csv").write_text("name,trigger\nfirst,coinc.xml\n")
    found = with_settings_file(read_event_list(table)[0].arguments)
    assert (found["gps"], "event" in found) == (GPS, False)
    with pytest.raises(labrador.InputError, match="names its own data"):
        with_settings_file({"trigger": coinc}, names_other_data=True)


def edited(old, new):
    return lambda path: path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: write_coinc(path, count=2), "2 rows of coinc_inspiral"),
        (lambda path: write_coinc(path, count=0), "0 rows of coinc_inspiral"),
        (lambda path: write_coinc(path, offset=5.0), "time slide"),
        (lambda path: path.write_text(path.read_text()[:900]), "no usable coinc.xml"),
        (lambda path: path.write_text('{"gpstime": 1}'), "no usable coinc.xml"),
        (Path.unlink, "cannot read"),
        (edited("end_time_ns", "other"), "lacks the column 'end_time_ns'"),
        (edited("1400000000,", "1400000000,1,1,"), "do not fit the columns"),
        (edited("H1,L1,V1", "H1,X9"), "unknown detector 'X9'"),
        (edited("<!DOCTYPE", "<!ENTITY"), "entities"),
    ],
)
def test_an_unusable_file_is_refused_with_the_cause(spoil, cause, coinc):
    spoil(coinc)
    with pytest.raises(labrador.InputError, match=cause):
        labrador.infer(trigger=coinc)
