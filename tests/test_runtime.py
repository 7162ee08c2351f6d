import os

from labrador.runtime import allocated_cores


def test_cores_follow_the_allocation(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    for granted, expected in (("4", 4), ("64", 16), ("", 16), ("0", 16)):
        monkeypatch.setenv("OMP_NUM_THREADS", granted)
        assert allocated_cores() == expected
