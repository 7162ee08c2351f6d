"""Long campaigns, on every core."""

import hashlib
import json
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

from labrador.neural.model.bundle import shipped_models

ROOT = Path(__file__).parent.parent
models = cache(shipped_models)


def _code_digest():
    folders = ("labrador", "tests", "benchmarks")
    files = sorted(path for folder in folders for path in (ROOT / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:8]


def _values(function, items):
    context = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(len(os.sched_getaffinity(0)), context) as pool:
        yield from pool.map(function, items)


def in_parallel(function, items, kept=None):
    """Its values. With `kept` they are written as they come, to `build/<kept>-<code>.jsonl`, and a
    campaign that was stopped goes on from there unless the code has changed."""
    if not kept:
        return [*_values(function, items)]
    path = Path("build", f"{kept}-{_code_digest()}.jsonl")
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a", buffering=1) as file:
        done = path.read_text().count("\n")
        for row in _values(function, items[done:]):
            file.write(json.dumps(row) + "\n")
    return [json.loads(line) for line in path.read_text().splitlines()]
