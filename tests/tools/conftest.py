def pytest_addoption(parser):
    parser.addoption("--waveform", action="append", help="Infer with this one. It may be repeated.")


def pytest_generate_tests(metafunc):
    """Without `--waveform`, every one that labrador offers."""
    from labrador.model.approximants import APPROXIMANTS

    names = metafunc.config.getoption("waveform") or [known.name for known in APPROXIMANTS]
    metafunc.parametrize("waveform", names, scope="module")
