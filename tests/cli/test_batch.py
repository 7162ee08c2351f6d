import json

import numpy as np
import pytest

import labrador
from labrador.analysis.event_list import ListedEvent, read_event_list
from labrador.cli.main import run
from labrador.errors import InputError

H1, L1 = (f"data/{name[0]}-{name}_SIMULATED-1399999976-32.hdf5" for name in ("H1", "L1"))


@pytest.mark.slow
def test_bad_events_do_not_stop_the_rest(tmp_path, capsys):
    assert run(["inject", "--out", str(tmp_path / "data"), "--snr", "18"]) == 0
    (listing := tmp_path / "events.csv").write_text(
        "name,gps,strain_H1,strain_L1,chirp_mass_min,chirp_mass_max\n"
        f"missing,1400000000,nowhere.hdf5\n"
        f"the $pair's,1400000000,{H1},{L1}\n"
        f"typo,1400000000,{H1},{L1},ten,40\n"
        f"noise,1399999990,{H1},,10,100\n"
        f"single,1400000000,,{L1}\n"
    )
    out = tmp_path / "out"
    words = ["--out", str(out), "--seed", "3", "--no-plots", "--prior", "lvk", "--cores", "2"]
    words.append("--waveform=IMRPhenomXAS")
    assert run(["infer", "--events", str(listing), *words]) == 3
    assert "line 4: chirp_mass_min is not a number" in capsys.readouterr().out
    rows = json.loads((out / "events.json").read_text())["events"]
    assert [row["status"] for row in rows] == ["refused", "good", "refused", "untrusted", "good"]
    alone = labrador.infer(
        strain={"L1": tmp_path / L1}, gps=1400000000, seed=3, waveform="IMRPhenomXAS"
    )
    np.testing.assert_allclose(
        labrador.load_result(out / "single").samples["ra"], alone.samples["ra"]
    )

    with pytest.raises(InputError, match="no choice called n_efff"):
        labrador.infer_many(listing, out=out, n_efff=3)
    (row,) = labrador.infer_many({"x": {"gps": 1}}, out=out)
    assert row["status"] == "refused"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("name,gps,strain_H1,chirp_mass\nA,12.5,a b.h5,1.5\n", "utf-8"),
        (
            "My events\r\nName;GPS;Strain H1;Chirp mass;\r\n;;;\r\nA;12,5;a b.h5;1,5;\r\n",
            "utf-8-sig",
        ),
        ('# name\tgps\tstrain_h1\tchirp_mass\n# none\n"A"\t 12.5 \ta b.h5\t1.5', "utf-16"),
    ],
)
def test_a_list_reads_as_spreadsheets_save_it(tmp_path, text, encoding):
    (tmp_path / "list").write_bytes(text.encode(encoding))
    arguments = {"gps": "12.5", "strain": {"H1": str(tmp_path / "a b.h5")}, "chirp_mass": 1.5}
    assert read_event_list(tmp_path / "list") == [ListedEvent("A", arguments)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("event,gps\nA,1", "no header row"),
        ("name,gsp\nA,1", "'gsp' that labrador does not know"),
        ("name,gps,gps\nA,1,2", "'gps' twice"),
        ("name,gps\nA,1\na,2", "names a twice"),
        ("name,gps\n../A,1", "cannot name an event's folder"),
        ("name,gps\n,1", "line 2 has no name"),
        ('name,gps\n"A,1', "not a valid table"),
        ("name,gps\n", "lists no events"),
    ],
)
def test_a_list_that_is_wrong_as_a_whole_is_refused(tmp_path, text, message):
    (tmp_path / "list").write_text(text)
    with pytest.raises(InputError, match=message):
        read_event_list(tmp_path / "list")
