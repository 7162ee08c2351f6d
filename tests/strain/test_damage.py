"""A damaged file of any form is read or refused, and raises nothing else."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from labrador.analysis.event_list import read_event_list
from labrador.analysis.settings_file import with_settings_file
from labrador.errors import InputError
from labrador.strain.event_data import read_event_data
from labrador.strain.noise_curve import read_noise_curve
from labrador.strain.recording import read_recording
from tests import cogwheel_oracle, support
from tests.strain.pycbc import write as pycbc
from tests.strain.test_curve_forms import write_pesummary, write_xml
from tests.strain.test_readers import START, seeded, write

READERS = {
    "strain": lambda path: read_recording([path], "H1", START + 0.3, (1, 1)),
    "psd": lambda path: read_noise_curve(path, "psd", "H1"),
    "list": read_event_list,
    "event": lambda path: read_event_data(path, None, {}),
    "settings": lambda path: with_settings_file({"settings": path}),
}
TEXTS = {
    "strain.lcf": f"H X {START} 1 strain.gz\nH X {START} 1 file://localhost/a.gwf\n",
    "psd.csv": "f;H1;L1\n" + "".join(f"{f},5;1e-46;2e-46\n" for f in range(20, 26)),
    "list.csv": 'name,gps,strain_H1,detectors\n"A",1,~/a,H1 L1\nB,,,\n',
    "list.txt": "Mine\nGW150914\nS190521g, GW170608-v3\n",
    "list.gwosc": "name,version,mass_1_source\nGW150914,4,34.6\n",
    "settings.toml": 'prior = "lvk"\nsky = [1, 0.5]\ngps = 1.5\n[strain]\nH1 = ["a", "b"]\n',
}
PYCBC = [f"{kind}.{suffix}" for kind in ("strain", "psd") for suffix in ("txt", "npy", "hdf")]
WRITTEN = ["strain.gz", "strain.gwosc", "psd.xml", "psd.json", "psd.h5", "event.npz"]


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    write(folder / "strain.gz", np.ones(512), START, 512, "gzip")
    write(folder / "strain.gwosc", np.ones(512), START, 512, "text")
    write_xml(folder / "psd.xml")
    write_pesummary(folder / "psd.json", ["a"])
    write_pesummary(folder / "psd.h5", ["a"])
    event = support.noise_event(np.random.default_rng(0), 4).within(15, 32)
    cogwheel_oracle.event_data(event).to_npz(filename=folder / "event.npz")
    return (
        {name: (folder / name).read_bytes() for name in WRITTEN}
        | {name: (pycbc.FOLDER / name).read_bytes() for name in PYCBC}
        | {name: text.encode() for name, text in TEXTS.items()}
    )


@pytest.mark.parametrize("name", [*TEXTS, *PYCBC, *WRITTEN])
@settings(seeded, max_examples=150)
@given(place=st.floats(0, 1), removed=st.integers(0, 10**5), added=st.binary(max_size=6))
def test_a_damaged_file_is_read_or_refused(originals, tmp_path, name, place, removed, added):
    whole = originals[name]
    index = int(place**2 * len(whole))
    (tmp_path / name).write_bytes(whole[:index] + added + whole[index + removed :])
    try:
        assert READERS[name.partition(".")[0]](tmp_path / name) is not None
    except InputError as error:
        assert 0 < len(str(error)) < 1000
