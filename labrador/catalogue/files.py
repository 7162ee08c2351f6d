"""Writing a catalogue's folder, one result at a time."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from labrador import storage
from labrador.catalogue.event import Event, read_event
from labrador.catalogue.finding import Found, find_events
from labrador.catalogue.page import page
from labrador.catalogue.tables import csv_table, latex_table
from labrador.catalogue.truth import FEWEST_SAMPLES
from labrador.errors import InputError
from labrador.model.cosmology import PLANCK15

PAGE, CSV, LATEX, POPULATION = "index.html", "table.csv", "table.tex", "population.h5"
FIGURES = "masses.png", "spins.png", "distance.png", "events.png", "p-p.png"
FILES = (POPULATION, CSV, LATEX, *FIGURES, PAGE)  # In the order that they are moved in.
_STAMP = {"format": "labrador-population", "format_version": 1}
_MOST_NAMED = 5  # In one note.


def _write_population(found: Sequence[Found], path: Path) -> tuple[list[Event], str]:
    """Gives the events, and the cosmology of them all: that of the first with a result."""
    events, cosmology = [], None
    with storage.new_hdf5(path) as file:
        for item in found:
            event, columns = read_event(item, cosmology)
            events.append(event)
            cosmology = cosmology or event.cosmology
            if columns:
                group = file.create_group(event.name, track_order=True)
                for name, values in columns.items():
                    group[name] = values
        file.attrs.update(_STAMP | {"cosmology": (cosmology := cosmology or PLANCK15)})
        file.attrs["n_left_out"] = len(events) - len(file)
    return events, cosmology


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more} more" * (more > 0)


def _notes(events: Sequence[Event], cosmology: str) -> Iterator[str]:
    if count := sum(bool(event.left_out) for event in events):
        yield (
            f"the file {POPULATION} lacks {count} of the {len(events)} events, which a selection "
            f"function counts as found. A rate from it is {count / len(events):.1%} too low, and "
            "the population's shape is biased against sources like them: analyse them again, or "
            "for a campaign take their rows of sources.csv"
        )
    if others := [event.name for event in events if event.cosmology not in ("", cosmology)]:
        yield f"the redshifts and masses of {_some(others)} were converted to {cosmology}"
    by_signal = defaultdict(list)
    for event in events:
        if event.signal and not event.left_out:
            by_signal[event.signal].append(event.name)
    for names in by_signal.values():
        if len(names) > 1:
            yield f"the same data and time are in {POPULATION} more than once, as {_some(names)}"
    simulated = [event for event in events if event.truth and event.status == "good"]
    for reason in dict.fromkeys(event.not_reweighted for event in simulated):
        if reason:
            names = [event.name for event in simulated if event.not_reweighted == reason]
            yield (
                f"the P-P plot is not reweighted for {_some(names)} ({reason}), so it holds only "
                "if their prior is what they were drawn from"
            )
    if few := [event.name for event in simulated if not event.ranks]:
        yield (
            f"the P-P plot lacks {_some(few)}, with under {FEWEST_SAMPLES} effective samples in "
            "their population: raise --n-eff"
        )


def write_catalogue(
    runs: Sequence[Path], out: Path, plots: bool = True
) -> tuple[list[Event], list[str]]:
    """Gives its events, and warnings about it as a whole. The files are written aside, so that an
    error leaves an earlier catalogue as it was."""
    found = find_events(runs)
    with storage.claimed(out), tempfile.TemporaryDirectory(prefix=".writing-", dir=out) as name:
        if blocked := [file for file in FILES if (out / file).is_dir()]:
            raise InputError(f"{out / blocked[0]} is a folder: choose another --out")
        staging, images = Path(name), {}
        events, cosmology = _write_population(found, staging / POPULATION)
        if plots:
            from labrador.catalogue.figures import draw_figures

            images = draw_figures(events)
        notes = [*_notes(events, cosmology)]
        texts = {CSV: csv_table(events), LATEX: latex_table(events, cosmology)}
        texts[PAGE] = page(events, cosmology, notes, images, out)
        contents = {file: text.encode(errors="replace") for file, text in texts.items()}
        for file, content in (contents | {f"{k}.png": v for k, v in images.items()}).items():
            (staging / file).write_bytes(content)
        was_catalogue = (out / POPULATION).exists()
        for file in FILES:
            if (staging / file).exists():
                storage.flush(staging / file)
                (staging / file).replace(out / file)
            elif was_catalogue:  # Its figure would be taken for this one's.
                (out / file).unlink(missing_ok=True)
    return events, notes
