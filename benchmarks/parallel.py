"""Long campaigns, on every core."""

import json
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

from labrador.neural.model.bundle import shipped_models

models = cache(shipped_models)


def in_parallel(function, items, kept=None):
    """Its values, which are also written as they come to `build/<kept>.jsonl`."""
    context, rows = multiprocessing.get_context("fork"), []
    with ProcessPoolExecutor(len(os.sched_getaffinity(0)), context) as pool:
        for row in pool.map(function, items):
            if kept:
                (path := Path("build", f"{kept}.jsonl")).parent.mkdir(parents=True, exist_ok=True)
                with path.open("a" if rows else "w") as file:
                    print(json.dumps(row), file=file)
            rows.append(row)
    return rows
