"""Long campaigns, on every core."""

import hashlib
import json
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import cache
from pathlib import Path

from labrador.neural.model.bundle import shipped_models

ROOT = Path(__file__).parent.parent
models = cache(shipped_models)


def _code_digest():
    folders = ("labrador", "tests", "benchmarks")
    files = sorted(
        path
        for folder in folders
        for path in (ROOT / folder).rglob("*")
        if path.suffix in (".py", ".c", ".h")
    )
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:8]


def _rows(path):
    return dict(map(json.loads, path.read_text().splitlines()))


def in_parallel(function, items, kept=None):
    """Its values. With `kept` they are written as they come, to `build/<kept>-<code>.jsonl`, and a
    campaign that was stopped goes on from there unless the code has changed."""
    context = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(len(os.sched_getaffinity(0)), context) as pool:
        if not kept:
            return [*pool.map(function, items)]
        path = Path("build", f"{kept}-{_code_digest()}.jsonl")
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a", buffering=1) as file:
            done = _rows(path)
            waiting = {pool.submit(function, x): k for k, x in enumerate(items) if k not in done}
            for future in as_completed(waiting):
                if not future.exception():
                    file.write(json.dumps([waiting[future], future.result()]) + "\n")
    for future in waiting:
        future.result()  # A failure has not cost the others their rows.
    rows = _rows(path)
    return [rows[k] for k in range(len(items))]
