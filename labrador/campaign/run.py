"""A whole campaign, from the arguments of `labrador.inject` to its folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import lal
import numpy as np

from labrador import storage
from labrador.analysis.inputs import PathLike, Request
from labrador.campaign.backgrounds import Background, Gaussian, Recorded
from labrador.campaign.detection import Detection
from labrador.campaign.events import EVENTS, RECIPES, SOURCES, TRUTH, write_recipes, write_tables
from labrador.campaign.population import Population
from labrador.campaign.selection import write_selection
from labrador.errors import InputError
from labrador.options import declared
from labrador.progress import Listener, silent
from labrador.report.injection_files import curves_of, write_asd
from labrador.report.injection_options import DEFAULT_GPS, CampaignOptions
from labrador.runtime import allocated_cores
from labrador.settings import Settings
from labrador.strain import loading
from labrador.strain.band import Band
from labrador.strain.noise_curve import NoiseCurve
from labrador.strain.recipe import Detector
from labrador.workers import sharing

SELECTION = "selection.h5"

_FOUND_FOR_EACH_EVENT = 100


@dataclass(frozen=True)
class Campaign:
    """What `inject` wrote."""

    events: Path  # The list, for `infer_many`.
    truth: Path
    selection: Path | None
    n_found: int  # In `selection`.
    n_drawn: int  # To find those.
    settings: dict[str, Any]  # Those arguments of `infer_many` that match the simulation.


def _strain_files(strain: Mapping[str, Any] | None, chosen: list[str]) -> dict[str, list[Path]]:
    sources = loading.strain_sources(strain)
    if not all(isinstance(item, Path) for items in sources.values() for item in items):
        raise InputError("a campaign's strain must be in files, which its events then name")
    if sources and (missing := set(chosen) - sources.keys()):
        raise InputError(f"--detector names {min(missing)}, of which there are no data")
    return {name: files for name, files in sources.items() if name in (chosen or sources)}


def _noise(
    folder: Path,
    background: Background,
    curves: Mapping[str, NoiseCurve],
    files: Mapping[str, list[Path]],
    channels: Mapping[str, str],
) -> dict[str, Detector]:
    """What each recipe says of each detector. The curves are written once, for all of them."""
    noise, recipes = {}, (folder / RECIPES).resolve()
    for name, band in background.bands.items():
        own: dict[str, Any] = {"band": band, "channel": channels.get(name)}
        own["strain"] = [*map(str, files.get(name, ()))]
        if name in curves:
            path = write_asd(recipes, name, curves[name])
            own |= {"asd": path.name, "asd_sha256": storage.checksum(path)}
        noise[name] = Detector(**own)
    return noise


def inject(
    population: PathLike | Mapping[str, Any],
    count: int,
    *,
    out: PathLike,
    min_snr: float = CampaignOptions.model_fields["min_snr"].default,
    selection_count: int | None = None,
    selection_population: PathLike | Mapping[str, Any] | None = None,
    detectors: Sequence[str] | None = None,
    asd: Mapping[str, Any] | None = None,
    psd: Mapping[str, Any] | None = None,
    strain: Mapping[str, Any] | None = None,
    channel: Mapping[str, str] | None = None,
    gps: float | str | None = None,
    analysis_time: float | None = None,
    waveform: str | None = None,
    waveform_arguments: Mapping[str, Any] | None = None,
    reference_frequency: float | None = None,
    minimum_frequency: float | None = None,
    maximum_frequency: float | None = None,
    cosmology: str | None = None,
    seed: int = 0,
    cores: int | None = None,
    progress: Listener = silent,
) -> Campaign:
    """Draw sources until `count` have an observed network SNR of `min_snr` or more.

    `population` is a bilby prior file or `PriorDict`. The other arguments are the options of
    `labrador inject --population`. `progress` is given each stage's name and the share that is
    done.

    Writes the event list, the truth and the selection function to the folder `out`, and gives their
    paths as `events`, `truth` and `selection`, with the `settings` of `infer_many` that match.
    Raises `InputError` for input that cannot be used.
    """
    options = CampaignOptions.checked(
        count=count, min_snr=min_snr, selection_count=selection_count, analysis_time=analysis_time
    )
    if options.count is None:
        raise InputError("--population needs --count, the number of events")
    if callable(waveform):
        raise InputError("a campaign stores no code, so its waveform must be given by name")
    shared: dict[str, Any] = {
        "waveform": waveform,
        "waveform_arguments": waveform_arguments,
        "reference_frequency": reference_frequency,
        "minimum_frequency": minimum_frequency,
        "maximum_frequency": maximum_frequency,
        "cosmology": cosmology,
    }
    settings = Settings.checked(**shared, seed=seed or 0)
    if any(isinstance(end, Mapping) for end in (minimum_frequency, maximum_frequency)):
        raise InputError("a campaign has one band for all its detectors")
    n_cores = declared(Request)["cores"].checked(allocated_cores() if cores is None else cores)
    folder = storage.user_path(out)
    if held := [name for name in (EVENTS, TRUTH, SOURCES, SELECTION) if (folder / name).exists()]:
        raise InputError(f"{folder} has {held[0]} already: choose another --out")
    storage.check_writable(folder)
    sources = wider = Population.of(population, settings)
    if selection_population is not None:
        wider = Population.of(selection_population, settings)
        if wider.waveform.name != sources.waveform.name:
            raise InputError("both populations must have tides, or neither")

    chosen, channels = loading.chosen_detectors(detectors), loading.by_detector(channel)
    files, curves = _strain_files(strain, chosen), loading.load_curves(asd, psd)
    band = Band(settings.minimum_frequencies, settings.maximum_frequencies)
    if extra := channels.keys() - loading.by_detector(strain).keys():
        raise InputError(f"--channel names {min(extra)}, which has no --strain")
    curves = curves if files else dict(sorted(curves_of(chosen, curves).items()))
    loading.check_bands(curves, band)
    background: Background
    if not files:
        start = loading.parse_gps(DEFAULT_GPS if gps is None else gps)
        seconds = (options.analysis_time or 1) * lal.YRJUL_SI
        loading.parse_gps(start + seconds)
        background = Gaussian.of(curves, Band(band.minima, band.maxima, start), start, seconds)
    elif gps is not None or analysis_time is not None:
        raise InputError("--strain sets the times, so leave out --gps and --analysis-time")
    elif not chosen and (extra := curves.keys() - files.keys()):
        raise InputError(f"a noise curve was given for {min(extra)}, which has no strain")
    else:
        background = Recorded.of(files, channels, curves, band)

    wanted = options.selection_count
    wanted = _FOUND_FOR_EACH_EVENT * options.count if wanted is None else wanted
    detection, cut, counts = Detection(sources, background), options.min_snr, (0, 0)
    next(detection.rounds(np.inf, np.random.default_rng(0)))  # It refuses before any file is made.
    # Another library's model need not be safe on threads.
    with storage.claimed(folder), sharing(1 if settings.external else n_cores):
        noise, seed = _noise(folder, background, curves, files, channels), settings.seed or 0
        tables = write_recipes(folder, detection, cut, options.count, noise, seed, progress)
        if wanted:
            detection = detection if wider is sources else Detection(wider, background)
            rng = np.random.default_rng([seed, 2])
            counts = write_selection(folder / SELECTION, detection, cut, wanted, rng, progress)
        write_tables(folder, *tables)
    shared |= {"tides": True} if sources.settings.tides else {}
    shared = {name: value for name, value in shared.items() if value is not None}
    selection = folder / SELECTION if wanted else None
    return Campaign(folder / EVENTS, folder / TRUTH, selection, *counts, shared)
