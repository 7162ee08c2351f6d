import h5py
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries

from labrador.errors import InputError
from labrador.strain.injection import noise_series, write_gwosc_file
from labrador.strain.loading import parse_gps
from labrador.strain.recording import Recording, read_recording
from tests import cogwheel_oracle, support
from tests.support import GPS, load_event


@pytest.fixture
def files(tmp_path, rng):
    return {
        name: write_gwosc_file(
            tmp_path, name, Recording(noise_series(curve, 32 * 2048, 2048, rng), GPS - 24, 2048, "")
        )
        for name, curve in support.curves().items()
    }


def test_gwpy_reads_our_files_and_we_read_its_forms(files, tmp_path):
    expected = load_event(files, GPS)
    series = {name: TimeSeries.read(path, format="hdf5.gwosc") for name, path in files.items()}
    forms = [series]
    for suffix in ("h5", "gwf"):
        forms.append({name: tmp_path / f"{name}.{suffix}" for name in series})
        for name, path in forms[-1].items():
            series[name].name = series[name].channel = f"{name}:STRAIN"
            series[name].write(path)
    for strain in forms:
        np.testing.assert_array_equal(load_event(strain, GPS).strain, expected.strain)
    with pytest.raises(InputError, match="has no channel H1:OTHER; it holds H1:STRAIN"):
        load_event(forms[-1], GPS, channel={"H1": "H1:OTHER"})


def test_single_precision_strain_is_promoted(files):
    expected = load_event(files, GPS)
    for path in files.values():
        with h5py.File(path, "r+") as file:
            dataset = file.pop("strain/Strain")
            file.create_dataset("strain/Strain", data=dataset, dtype="f4").attrs.update(
                dataset.attrs
            )
    np.testing.assert_allclose(load_event(files, GPS).inverse_psd, expected.inverse_psd, rtol=1e-3)


def test_names_and_dates_are_forgiving(files):
    event = load_event({"l": str(files["L1"]), "h1": files["H1"]}, "2024-05-17T16:53:02")
    assert (event.detectors, event.gps) == (("H1", "L1"), GPS)
    assert parse_gps("2015-09-14 09:50:45.4 UTC") == pytest.approx(1126259462.4, abs=1e-6)


def test_event_data_files_are_read_as_cogwheel_writes_them(rng, tmp_path):
    event, _ = support.inject(support.noise_event(rng), support.one_source())
    cogwheel_oracle.event_data(event).to_npz(filename=tmp_path / "event.npz")
    read = load_event(event_data=tmp_path / "event.npz")
    assert (read.detectors, read.gps, read.lead_time) == (event.detectors, GPS, 15)
    np.testing.assert_allclose(read.strain, event.strain, rtol=1e-8)
    np.testing.assert_allclose(read.inverse_psd, event.inverse_psd)
    later = load_event(event_data=tmp_path / "event.npz", gps=GPS + 0.125)
    shift = np.exp(2j * np.pi * event.frequencies * 0.125)
    np.testing.assert_allclose(later.strain, event.strain * shift, rtol=1e-8)


def test_a_pickle_is_never_opened(tmp_path):
    np.savez(tmp_path / "event.npz", frequencies=np.array([{}], dtype=object))
    with pytest.raises(InputError, match="not a cogwheel EventData file"):
        load_event(event_data=tmp_path / "event.npz")


def test_real_frames_hold_what_the_hdf5_files_do(real_data):
    stem = real_data / "strain/GW150914/H-H1_LOSC_4_V2-1126259446-32"
    frame, hdf5 = (
        read_recording([stem.with_suffix(suffix)], "H1", 1126259462.4, (8, 8))
        for suffix in (".gwf", ".hdf5")
    )
    assert (frame.start, frame.rate) == (hdf5.start, hdf5.rate)
    np.testing.assert_array_equal(frame.samples, hdf5.samples)
