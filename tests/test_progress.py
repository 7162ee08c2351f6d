import logging

from labrador.progress import Timed


def test_a_long_stage_tells_the_time_left(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("labrador"), "propagate", True)
    caplog.set_level(logging.INFO, "labrador")
    heard, times = [], iter([0, 10, 120, 130])
    timed = Timed(lambda *told: heard.append(told), "A model", lambda: next(times))
    for stage, done in [("Drawing", 0.1), ("Drawing", 0.2), ("Drawing", 0.4), ("Checking", 0)]:
        timed(stage, done)
    assert caplog.messages == ["A model: drawing, about 4 min left (40% done)"]
    assert heard[2:] == [("Drawing, about 4 min left", 0.4), ("Checking", 0)]
