"""From 100 events to 1000, a list's time is in proportion, and its memory stays flat.

`LIST_SIZES="4 12"` tries it at other sizes.
"""

import multiprocessing
import os
import resource
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from labrador.cli.main import run
from tests.batch.lists import QUICK_FLAGS, statuses, write_list

SIZES = [*map(int, os.environ.get("LIST_SIZES", "100 1000").split())]
SLOWING, GROWTH = 1.15, 1.1  # The most for the time of an event, and for the peaks of memory.


def _measured(words):
    """CPU seconds, and the peaks in MB of the list's own process and of its largest worker."""
    import labrador.batch.running  # noqa: F401  Its start is no part of an event's time.

    started = sum(os.times()[:4])
    run(words)
    seconds = sum(os.times()[:4]) - started
    own = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    return seconds, int(own) / 1024, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024


def measured(words):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, words).result()


def test_time_is_proportional_and_memory_flat(tmp_path, monkeypatch, report):
    monkeypatch.chdir(tmp_path)
    assert run(["inject", "--out=data", "--snr=18"]) == 0
    figures = []
    for size in SIZES:
        names = [f"event-{number}" for number in range(size)]
        # Each has a time of its own, so that nothing that a worker caches serves the next.
        lines = write_list(names).read_text().splitlines()
        lines = [
            line.replace(",1400000000,", f",{1400000000 + 0.05 * number / size:.6f},")
            for number, line in enumerate(lines)
        ]
        Path("events.csv").write_text("\n".join(lines))
        words = ["infer", "--events=events.csv", f"--out={size}", *QUICK_FLAGS]
        seconds, own, worker = measured(words)
        assert set(statuses(f"{size}/events.json").values()) <= {"good", "untrusted"}
        again = measured(words)[0]
        figures.append((seconds / size, own, worker))
        report(
            f"a list of {size}: {seconds / size:.2f} CPU s an event, {own:.0f} MB of its own, "
            f"{worker:.0f} MB in a worker, and {again:.1f} s to find that all are finished"
        )
    for short, long, most in zip(figures[0], figures[-1], (SLOWING, GROWTH, GROWTH), strict=True):
        assert long < most * short
