"""Strain as gwpy, PyCBC and LAL write it, and as a spreadsheet saves it again."""

from datetime import datetime, timedelta, timezone

import h5py
import lal
import numpy as np
import pytest
from astropy import units
from astropy.time import Time
from gwpy.io.cache import write_cache
from gwpy.timeseries import TimeSeries, TimeSeriesDict
from hypothesis import given
from hypothesis import strategies as st
from lal.utils import CacheEntry

import labrador
from labrador.errors import InputError
from labrador.strain.frame_cache import listed_files
from labrador.strain.loading import chosen_detectors, parse_gps
from labrador.strain.recording import read_recording
from tests.real_strain import GPS, strain_files, strain_series
from tests.strain.pycbc import write as pycbc
from tests.strain.test_readers import START, encodings, newlines, seeded, styles
from tests.support import ALIGNED, load_event


def read(path, detector="H1", channel=None):
    return read_recording([path], detector, START + 0.3, (99, 99), channel)


def series_of(rng, name="H1:X", start=START, rate=512, seconds=2):
    samples = rng.normal(0, 1e-21, rate * seconds)
    return TimeSeries(samples, t0=start, sample_rate=rate, name=name, channel=name)


@pytest.mark.parametrize("rate", [512, 1000, 16_384])
@pytest.mark.parametrize(
    ("name", "options"), [("a.txt", {}), ("a.csv", {}), ("a.h5", {"path": "run/raw/data"})]
)
def test_gwpys_files(rng, tmp_path, name, options, rate):
    series = series_of(rng, start=START - 0.25, rate=rate, seconds=1)
    series.write(tmp_path / name, **options)
    found = read(tmp_path / name)
    assert (found.start, found.rate) == (START - 0.25, rate)
    np.testing.assert_array_equal(found.samples, series.value)


def test_a_real_event_as_gwpys_text(real_data, tmp_path):
    strain_series(real_data)["L1"].write(path := tmp_path / "L1.txt")
    expected = load_event(strain_files(real_data, detectors=["L1"]), GPS)
    np.testing.assert_array_equal(load_event({"L1": path}, GPS).strain, expected.strain)


def test_each_detector_is_found_in_one_file(rng, tmp_path):
    both = TimeSeriesDict({name: series_of(rng, f"{name}:X") for name in ("H1", "L1")})
    both.write(path := tmp_path / "both.h5", group="event")
    for name, series in both.items():
        np.testing.assert_array_equal(read(path, name).samples, series.value)
    with pytest.raises(InputError, match="needs --channel; it holds event/H1, event/L1"):
        read(path, "V1")
    with pytest.raises(InputError, match="holds L1 data, but was given for H1"):
        read(path, "H1", "L1")


@pytest.mark.parametrize("suffix", ["hdf", "txt", "npy"])
def test_pycbcs_files(suffix):
    found = read(pycbc.FOLDER / f"strain.{suffix}")
    assert (found.start, found.rate) == (pycbc.START, pycbc.RATE)
    np.testing.assert_allclose(found.samples, pycbc.SAMPLES, rtol=1e-14)


@pytest.mark.parametrize("form", ["lal", "ffl", None])
def test_a_cache_of_frames(rng, tmp_path, form):
    (folder := tmp_path / "frames").mkdir()
    whole, paths = series_of(rng, "H1:STRAIN", START - 2, seconds=4), []
    for start in (START - 2, START):
        paths.append(folder / f"H-H1_X-{start}-2.gwf")
        whole.crop(start, start + 2).write(paths[-1])
    # These two do not exist, and are not needed.
    paths += [folder / f"L-L1_X-{START}-2.gwf", folder / f"H-H1_X-{START + 500}-2.gwf"]
    write_cache([*map(str, paths)], cache := tmp_path / "frames.lcf", format=form)
    np.testing.assert_array_equal(read(cache).samples, whole.value)
    with pytest.raises(InputError, match="lists no V1 frames"):
        read(cache, "V1")


@seeded
@given(
    frames=st.lists(st.tuples(st.sampled_from(["H", "L", "HL"]), st.integers(0, 9)), unique=True),
    encoding=encodings,
    newline=newlines,
)
def test_a_cache_gives_the_frames_that_are_needed(tmp_path, frames, encoding, newline):
    paths = {
        (site, slot): tmp_path / f"{site}-X-{START + 8 * slot}-8.gwf"
        for site, slot in [*frames, ("H", 3)]
    }
    lines = (str(CacheEntry.from_T050017(path.as_uri())) for path in paths.values())
    (tmp_path / "cache").write_bytes(newline.join(lines).encode(encoding))
    expected = [path for (site, slot), path in paths.items() if "H" in site and 2 <= slot <= 4]
    assert listed_files(tmp_path / "cache", "H1", (START + 20, START + 40)) == expected


@seeded
@given(
    rate=st.sampled_from([512, 1000, 4096]),
    style=styles,
    title=st.sampled_from(["", "% GPS h\n", "Run 4, H1\n\nTIME;Strain\n"]),
    order=st.sampled_from([1, -1]),
    encoding=encodings,
    newline=newlines,
)
def test_two_columns_read_the_same_however_they_are_spelt(
    tmp_path, rate, style, title, order, encoding, newline
):
    times, samples = START + 0.25 + np.arange(rate // 8) / rate, 1e-21 * np.cos(range(rate // 8))
    rows = (
        style[0].join(repr(float(cell)).replace(".", style[1]) for cell in row[::order])
        for row in zip(times, samples, strict=True)
    )
    (tmp_path / "strain").write_bytes((title + newline.join(rows)).encode(encoding))
    found = read(tmp_path / "strain")
    assert (found.start, found.rate) == (times[0], rate)
    np.testing.assert_array_equal(found.samples, samples)


@pytest.mark.parametrize(
    ("form", "lost", "message"),
    [
        ("{:.7f} 1e-21", 300, "A row is missing"),
        ("{:.2f} 1e-21", None, "saved with too few digits"),
        ("{:.5E} 1e-21", None, "GPS times of its rows do not increase"),
        ('"{:,.7f}",1e-21', None, "without separators of thousands"),
        ("{:.7f} 1e-21 0", None, "expected a GPS time and a strain"),
    ],
)
def test_times_that_would_shift_the_signal_are_refused(tmp_path, form, lost, message):
    rows = [form.format(START + index / 512) for index in range(1024) if index != lost]
    (tmp_path / "strain").write_text("\n".join(rows))
    with pytest.raises(InputError, match=message):
        read(tmp_path / "strain")


def test_numpy_times_are_checked_too(tmp_path):
    table = np.column_stack([START + np.arange(4096) / 512, np.ones(4096)])
    for wrong, message in ((np.delete(table, 300, 0), "A row is missing"), (table.T, "two col")):
        np.save(tmp_path / "strain.npy", wrong)
        with pytest.raises(InputError, match=message):
            read(tmp_path / "strain.npy")


def test_each_form_has_a_limit(rng, tmp_path, monkeypatch):
    series_of(rng).write(tmp_path / "a.txt")
    (tmp_path / "a.lcf").write_text(f"H X {START} 2 /a.gwf\n" * 50_000)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name in "abc":
            file.create_group(name)
    for name, limit, value, message in (
        ("a.txt", "strain_text.MOST_SAMPLES", 1000, "over 1000 lines"),
        ("a.lcf", "frame_cache._LONGEST", 10**6, "over 1 MB of text"),
        ("a.h5", "hdf5.MOST_OBJECTS", 2, "over 2 objects"),
    ):
        monkeypatch.setattr(f"labrador.strain.{limit}", value)
        with pytest.raises(InputError, match=message):
            read(tmp_path / name)


@pytest.mark.parametrize(
    "time",
    [
        GPS * units.s,
        GPS * 1000 * units.ms,
        Time(GPS, format="gps"),
        lal.LIGOTimeGPS(GPS),
        datetime(2015, 9, 14, 9, 50, 45, 400_000),
        datetime(2015, 9, 14, 4, 50, 45, 400_000, timezone(timedelta(hours=-5))),
        np.datetime64("2015-09-14T09:50:45.4"),
    ],
    ids=str,
)
def test_a_time_of_any_type(time):
    assert parse_gps(time) == pytest.approx(GPS, abs=1e-6)


def test_python_takes_a_quantity_and_detectors_in_one_word(real_data):
    data = {"strain": strain_files(real_data), "chirp_mass": 30, "n_eff": 10, "seed": 0}
    summary = labrador.infer(gps=GPS * units.s, detectors=["H1,L1"], **data, **ALIGNED).summary
    assert (summary["gps"], summary["detectors"]) == (GPS, ["H1", "L1"])
    with pytest.raises(InputError, match="neither a GPS time nor an ISO date"):
        labrador.infer(gps=GPS * units.m, **data)


@pytest.mark.parametrize(
    "words", [["H1,L1"], ["l1, h1"], ["H1L1"], ["HL"], ["H1+L1", "H"], "H1 L1"]
)
def test_detectors_in_one_word(words):
    assert chosen_detectors(words) == ["H1", "L1"]


def test_the_einstein_telescope_is_three_detectors():
    assert chosen_detectors(["et,CE"]) == ["C1", "E1", "E2", "E3"]
    assert chosen_detectors("ET2") == ["E2"]
