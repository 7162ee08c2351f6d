"""What the stand-in for GWOSC serves to the rehearsal: real names and times, simulated strain."""

from dataclasses import replace

import h5py
import numpy as np

from labrador.strain.injection import noise_series, optimal_snrs, signal_series
from tests import support
from tests.gwosc_stand_in import StandIn, version

RATE, LENGTH = 4096, 4096

WITH_A_GAP, IN_TWO_FILES = "GW230704_021211", "GW230731_215307"
LISTED_ALONE, DETECTOR_OFF = "GW230529_181500", "GW230627_015337"
UNREACHABLE, GLITCHED = "GW230628_231200", "GW170817"

# GPS time, chirp mass and network SNR. One is moved by 30 s, so that the data read span two files.
EVENTS = {
    WITH_A_GAP: (1372471949.2, 32.3, 14),
    IN_TWO_FILES: (1374875605.9 + 30, 9.48, 14),
    LISTED_ALONE: (1369419318.7, 2.02, 12),
    DETECTOR_OFF: (1371866035.8, 6.44, 20),
    UNREACHABLE: (1372029138.4, 35.7, 15),
    GLITCHED: (1187008882.4, 1.198, 32),
}
GLITCH_LEAD = 1.1  # Seconds before the merger, in L1, as for GW170817.
_BEFORE, _AFTER = 260, 30  # Seconds of data around each event. The rest of a file is gap.


def strain_of(name, rng):
    """By detector, from `_BEFORE` seconds before the event's whole second."""
    gps, chirp_mass, snr = EVENTS[name]
    source = support.one_source(chirp_mass=chirp_mass, mass_ratio=0.8, chi_1=0.02, chi_2=0, time=0)
    loudness = np.linalg.norm(optimal_snrs(source, support.curves())) / snr
    source = replace(source, distance=source.distance * loudness)
    count, lead = (_BEFORE + _AFTER) * RATE, _BEFORE + gps % 1
    strain = signal_series(source, support.NETWORK, lead, count, RATE)
    strain += [noise_series(support.curves()[at], count, RATE, rng) for at in support.DETECTORS]
    times = np.arange(count) / RATE - lead
    if name == GLITCHED:  # A few milliseconds long, and far louder than the signal.
        since = times + GLITCH_LEAD
        strain[1] += 3e-20 * np.exp(-((since / 0.003) ** 2)) * np.sin(2 * np.pi * 120 * since)
    if name == WITH_A_GAP:
        strain[0, (times > -200) & (times < -120)] = np.nan
    if name == DETECTOR_OFF:
        strain[0] = np.nan
    by_detector = dict(zip(support.DETECTORS, strain, strict=True))
    return {"L1": by_detector["L1"]} if name == LISTED_ALONE else by_detector


def file_starts(name):
    second = int(EVENTS[name][0])
    return sorted({at // LENGTH * LENGTH for at in (second - _BEFORE, second + _AFTER)})


def write_files(folder, name, rng):
    """Those of the event in two files take up their real size: the most that a job gets."""
    files, first = {}, int(EVENTS[name][0]) - _BEFORE
    run = "O2" if name == GLITCHED else "O4a"
    for detector, samples in strain_of(name, rng).items():
        for start in file_starts(name):
            path = folder / f"{detector[0]}-{detector}_GWOSC_{run}_4KHZ_R1-{start}-{LENGTH}.hdf5"
            offset = (first - start) * RATE
            part = samples[max(-offset, 0) : LENGTH * RATE - offset]
            with h5py.File(path, "w") as file:
                chunks = None if name == IN_TWO_FILES else True
                strain = file.create_dataset(
                    "strain/Strain", (LENGTH * RATE,), "f8", fillvalue=np.nan, chunks=chunks
                )
                strain[max(offset, 0) : max(offset, 0) + len(part)] = part
                strain.attrs.update(Xstart=start, Xspacing=1 / RATE, Xunits="second", Yunits="")
                file["meta/Detector"] = detector
            files[detector, start] = path
    return files


def serve(folder):
    rng, files, versions = np.random.default_rng(13), {}, []
    for name, (gps, *_) in EVENTS.items():
        files |= (written := write_files(folder, name, rng))
        catalog, run = ("GWTC-1-confident", "O2") if name == GLITCHED else ("GWTC-4.0", "O4a")
        versions.append(version(name, 1, catalog, gps, run, sorted({at for at, _ in written})))
    server = StandIn(files)
    server.versions = versions
    return server
