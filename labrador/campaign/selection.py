"""`selection.h5`: found sources for the Monte Carlo estimate of a population's detected share.

That share is sum(p(theta | population) / prior) / total_generated, over the found sources (Farr
2019, arXiv:1904.10879). The names are those of gwpopulation's `ResamplingVT`.
"""

from pathlib import Path

import lal
import numpy as np

from labrador import storage
from labrador.campaign.detection import Detection
from labrador.progress import Listener

SELECTION_VERSION = 1


def write_selection(
    path: Path,
    detection: Detection,
    min_snr: float,
    count: int,
    rng: np.random.Generator,
    progress: Listener,
) -> tuple[int, int]:
    """With `count` found sources or a few more. Gives their number, and that of those drawn."""
    population, parts, n_found = detection.population, [], 0
    for last in detection.rounds(min_snr, rng):
        found = last.found
        parts.append(
            population.columns(found.drawn)
            | {"observed_snr": found.observed_snr}
            | {"optimal_snr": np.linalg.norm(found.optimal_snrs, axis=1)}
        )
        n_found += len(found)
        progress("Selection", min(n_found / count, 1))
        if n_found >= count:
            break
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    columns["prior"] *= last.n_drawn / last.n_allowed  # Normalized within the constraints.
    with storage.atomic(path) as temporary, storage.new_hdf5(temporary) as file:
        file.update(columns)
        file["total_generated"] = last.n_allowed
        file["analysis_time"] = detection.background.seconds / lal.YRJUL_SI
        file.attrs.update(
            format="labrador-selection",
            format_version=SELECTION_VERSION,
            min_snr=min_snr,
            detectors=" ".join(detection.background.bands),
            waveform=population.waveform.name,
            cosmology=population.settings.cosmology,
            fixed=" ".join(population.fixed),
        )
    return n_found, last.n_allowed
