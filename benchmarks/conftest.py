"""Benchmarks report ratios within one run, and fail only when they miss a stated target."""

import pytest

from tests.conftest import models, real_data, representations, rng  # noqa: F401

_LINES = []


@pytest.fixture
def report():
    """Add a line to the summary that follows pytest-benchmark's tables."""
    return _LINES.append


def pytest_terminal_summary(terminalreporter):
    if _LINES:
        terminalreporter.section("ratios and targets")
        for line in _LINES:
            terminalreporter.line(line)
