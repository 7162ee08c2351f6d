"""A campaign's events as files: a recipe for each, their list, and tables of the truth."""

import csv
import io
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from labrador import storage
from labrador.campaign.backgrounds import Gaussian
from labrador.campaign.detection import Detection, Found
from labrador.model import post_newtonian
from labrador.progress import Listener
from labrador.report.injection_files import true_parameters
from labrador.strain.band import USABLE_NYQUIST
from labrador.strain.conditioning import REACH
from labrador.strain.event import SHORTEST_SEGMENT
from labrador.strain.observation import AFTER
from labrador.strain.recipe import Detector, Model, Recipe
from labrador.strain.recording import expanded

EVENTS, TRUTH, SOURCES, RECIPES = "events.csv", "truth.csv", "sources.csv", "injections"
POPULATION = "population.json"

Row = dict[str, Any]

_SLACK = 0.98  # Of the cut. The SNR of the strain itself decides for sources above this.


def _around(detector: Detector, name: str, gps: float, folder: Path) -> tuple[str, ...]:
    """Its strain's files, relative to the `folder` of the recipes. A cache gives way to the frames
    that this event needs, so that only they are sent to a node, and a change in them is noticed."""
    files = expanded([*map(Path, detector.strain)], name, gps, REACH)
    return tuple(os.path.relpath(file.resolve(), folder.resolve()) for file in files)


def _recipe(
    detection: Detection, found: Found, noise: Mapping[str, Detector], folder: Path, seed: int
) -> Recipe:
    """Of one source."""
    source, waveform = found.drawn.source, detection.population.waveform
    lows, highs = zip(*detection.background.bands.values(), strict=True)
    # Harmonic m enters the band when the quadrupole is at 2 / m of that frequency.
    first = min(lows) * 2 / max(waveform.orders)
    needed = 1.2 * post_newtonian.time_to_merger(float(source.chirp_mass[0]), first) + 4 + AFTER
    duration = np.clip(2 ** math.ceil(math.log2(needed)), SHORTEST_SEGMENT, REACH[0] + AFTER)
    settings, gps, detectors = detection.population.settings, float(found.slots.gps[0]), {}
    for (name, detector), z in zip(noise.items(), found.slots.noise[0].tolist(), strict=True):
        own = {"filtered_noise": (z.real, z.imag), "strain": _around(detector, name, gps, folder)}
        detectors[name] = detector.model_copy(update=own)
    return Recipe(
        gps=gps,
        source={name: float(values[0]) for name, values in source.columns().items()},
        model=Model(**{name: getattr(settings, name) for name in Model.model_fields}),
        detectors=detectors,
        seed=seed,
        duration=int(duration),
        sample_rate=min(2 ** math.ceil(math.log2(2 * max(highs) / USABLE_NYQUIST)), 16384),
    )


def _detected(
    detection: Detection, min_snr: float, noise: Mapping[str, Detector], folder: Path, seed: int
) -> Iterator[tuple[Found, Recipe]]:
    """One source at a time, without end. The first are the same however many are taken."""
    sources, seeds = (np.random.default_rng([seed, stream]) for stream in (0, 1))
    is_gaussian = isinstance(detection.background, Gaussian)
    for each in detection.rounds(min_snr * (_SLACK if is_gaussian else 1), sources):
        for row in range(len(each.found)):
            found = each.found[row : row + 1]
            recipe = _recipe(detection, found, noise, folder, int(seeds.integers(2**53)))
            noises, signals, snrs = recipe.parts(folder)
            found = replace(found, optimal_snrs=snrs[None]) if is_gaussian else found
            if found.observed_snr[0] >= min_snr:
                yield found, recipe.sealed(noises, signals)


def write_recipes(
    folder: Path,
    detection: Detection,
    min_snr: float,
    count: int,
    noise: Mapping[str, Detector],
    seed: int,
    progress: Listener,
) -> tuple[list[Row], list[Row]]:
    """Gives the rows of `TRUTH` and of `SOURCES`. `noise` is what the recipes have in common."""
    population, truths, sources = detection.population, [], []
    population.tabulated().write(folder / POPULATION)
    drawn_from = {"path": f"../{POPULATION}", "sha256": storage.checksum(folder / POPULATION)}
    (folder / RECIPES).mkdir(exist_ok=True)
    events = _detected(detection, min_snr, noise, folder / RECIPES, seed)
    for index, (found, recipe) in zip(range(count), events, strict=False):
        name, waveform = f"injection-{index:05d}", population.waveform
        cosmology, observed = population.settings.cosmology, float(found.observed_snr[0])
        parameters = true_parameters(found.drawn.source, recipe.gps, waveform, cosmology)
        truth = {
            "parameters": parameters,
            "optimal_snr": dict(zip(noise, found.optimal_snrs[0].tolist(), strict=True)),
            "observed_snr": observed,
            "waveform": waveform.described(),
            "cosmology": cosmology,
            "population": drawn_from,
            "recipe": recipe.model_dump(),
        }
        storage.write_json(folder / RECIPES / f"{name}.json", "injection", truth)
        optimal = float(np.linalg.norm(found.optimal_snrs))
        truths.append({"name": name, "observed_snr": observed, "optimal_snr": optimal} | parameters)
        columns = population.columns(found.drawn)
        sources.append({"name": name} | {key: float(values[0]) for key, values in columns.items()})
        progress("Events", (index + 1) / count)
    return truths, sources


def _write_table(path: Path, rows: Sequence[Row]) -> None:
    writer = csv.DictWriter(text := io.StringIO(), list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    storage.write_text(path, text.getvalue())


def write_tables(folder: Path, truths: Sequence[Row], sources: Sequence[Row]) -> None:
    _write_table(folder / SOURCES, sources)
    _write_table(folder / TRUTH, truths)
    rows = [{"name": row["name"], "injection": f"{RECIPES}/{row['name']}.json"} for row in truths]
    _write_table(folder / EVENTS, rows)
