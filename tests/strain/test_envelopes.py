import bilby
import numpy as np
import pytest

from labrador.errors import InputError
from labrador.strain.envelope import calibration_of, read_envelope
from tests import support


def table_of(low=10, high=2000, width=0.08):
    frequencies = np.geomspace(low, high, 60)
    magnitude, phase = 1 + 0.05 * np.sin(np.log(frequencies)), 0.06 * np.cos(np.log(frequencies))
    bounds = [part + sign * width for sign in (-1, 1) for part in (magnitude, phase)]
    return np.column_stack([frequencies, magnitude, phase, *bounds])


def calibration(path, convention="data", low=15):
    event = support.noise_event(None, 4).within(low, 1024)
    return calibration_of(event, {"L1": read_envelope(path)}, convention)


def check_against_bilby(path, convention, low):
    ours = calibration(path, convention, low)
    theirs = bilby.gw.prior.CalibrationPriorDict.from_envelope_file(
        str(path), low, 1024, 10, "L1", correction_type=convention
    )
    assert ours.is_uncertain.tolist() == [False, True]
    for part, kind in enumerate(("amplitude", "phase")):
        priors = [theirs[f"recalib_L1_{kind}_{node}"] for node in range(10)]
        np.testing.assert_allclose(ours.mean[1, part], [p.mu for p in priors], atol=1e-5)
        np.testing.assert_allclose(ours.deviation[1, part], [p.sigma for p in priors], atol=1e-5)


@pytest.mark.parametrize("convention", ["data", "template"])
def test_the_prior_is_bilbys(convention, tmp_path):
    np.savetxt(tmp_path / "envelope.txt", table_of())
    check_against_bilby(tmp_path / "envelope.txt", convention, 15)


@pytest.mark.parametrize("name", ["GW150914_L1_CalEnv", "GW170729_V1_CalEnv", "GW190412_H1_cal"])
def test_released_envelopes(name, real_data):
    check_against_bilby(real_data / f"released/{name}.txt", "data", 20)


def test_a_spreadsheets_copy_gives_the_same_prior(tmp_path):
    np.savetxt(tmp_path / "plain.txt", table_of())
    text = (tmp_path / "plain.txt").read_text().replace(" ", ";").replace(".", ",")
    (tmp_path / "saved.csv").write_text(f"Livingston\n\nHz;median\n{text};;\n", "utf-16")
    first, second = (calibration(tmp_path / name) for name in ("plain.txt", "saved.csv"))
    np.testing.assert_array_equal(first.mean, second.mean)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (table_of(low=20), "--minimum-frequency L1=20"),
        (table_of(high=500.5), "--maximum-frequency L1=500"),
        (table_of()[:, :5], "rows of 7"),
        (table_of()[:0], "rows of 7"),
        (table_of()[::-1], "do not rise"),
        (table_of() * [1, 100, 1, 100, 1, 100, 1], "far from 1"),
        (table_of() * [1, 1, 57, 1, 57, 1, 57], "in radians"),
        (table_of() * [1, 1, np.nan, 1, 1, 1, 1], "finite"),
        (table_of()[:, [0, 3, 4, 1, 2, 5, 6]], "outside its bounds"),
    ],
)
def test_an_unusable_envelope_is_refused(table, message, tmp_path):
    np.savetxt(tmp_path / "envelope.txt", table)
    with pytest.raises(InputError, match=message):
        calibration(tmp_path / "envelope.txt")


def test_any_damage_gives_a_finite_prior_or_a_message(tmp_path, rng):
    np.savetxt(path := tmp_path / "envelope.txt", table_of(), "%.5g")
    whole, n_refused = path.read_bytes(), 0
    for _ in range(150):
        damaged = bytearray(whole)
        damaged[rng.integers(len(whole))] = rng.choice([*b"0123456789-e., \n\xff"])
        path.write_bytes(damaged)
        try:
            found = calibration(path)
        except InputError:
            n_refused += 1
        else:
            assert np.isfinite([found.mean, found.deviation]).all()
    assert 0 < n_refused < 150
