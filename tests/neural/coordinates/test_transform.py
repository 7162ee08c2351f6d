from dataclasses import replace

import numpy as np
import pytest
from cogwheel.gw_prior.pn import PNCoordinatesPrior

from labrador.model.source import Source
from labrador.model.waveform import PAPER_WAVEFORM, REFERENCE_PHASE
from labrador.neural.coordinates.folding import N_IMAGES, N_LABELS, fold, folded_bounds, unfold
from labrador.neural.coordinates.transform import DISTANCE, PHASE, TIME, Transform
from labrador.neural.training.proposal import DIMENSIONS
from labrador.neural.training.simulator import simulate
from tests import cogwheel_oracle, support


def fitted(representation, count, rng):
    """Sources, and the pose and features of each. The coordinates read no SVD component."""
    simulated = simulate(representation, rng.random((count, DIMENSIONS)), rng)
    reference = representation.fitter.fit(simulated.binned)
    features, pose = representation.features(
        simulated.binned, reference, simulated.shapes, lambda data: data[:, :1]
    )
    return simulated.source, pose, features


def test_inverse_undoes_forward(representation, rng):
    source, pose, features = fitted(representation, 300, rng)
    transform = Transform.of(representation)
    restored = transform.inverse(transform.forward(source, pose, features), pose, features)
    np.testing.assert_allclose(restored.to_matrix(), source.to_matrix(), rtol=1e-8, atol=1e-7)


def test_jacobian_matches_finite_differences(representation, rng):
    source, pose, features = fitted(representation, 50, rng)
    transform = Transform.of(representation)
    expected = support.log_jacobian_by_differences(
        lambda rows: transform.forward(Source.from_matrix(rows), pose, features),
        source.to_matrix(),
        1e-6,
    )
    found = transform.log_jacobian(source, transform.forward(source, pose, features))
    np.testing.assert_allclose(found, expected, atol=2e-3)


@pytest.mark.parametrize("primary", [0, 1])
def test_coordinates_are_cogwheels(representations, primary, rng):
    representation = representations["paper-high-mass"]
    source, pose, features = fitted(representation, 40, rng)
    # cogwheel's coordinates are absolute: they are ours for this pose.
    pose = replace(
        pose,
        primary=np.full(40, primary),
        time=np.zeros(40),
        phase=np.full(40, REFERENCE_PHASE),
        chirp_distance=np.ones(40),
    )
    ours = Transform.of(representation).forward(source, pose, features)
    oracle = cogwheel_oracle.prior(support.GPS, (12, 50), "HL"[primary])
    names = "mchirp lnq chieff cumchidiff cosiota costhetanet phinet_hat psi phi_ref_hat t_refdet"
    for row, parameters in zip(ours, cogwheel_oracle.parameters(source, support.GPS), strict=True):
        theirs = oracle.inverse_transform(**parameters)
        expected = np.array([theirs[name] for name in [*names.split(), "d_hat"]])
        expected[3] = 1 - expected[3]  # It counts along chi_1, and C_2z along chi_2.
        # cogwheel wraps the arrival phase before halving it, which the fold in phase absorbs.
        assert support.angle_between(row[PHASE], expected[PHASE], np.pi) < 1e-5
        expected[PHASE] = row[PHASE]
        np.testing.assert_allclose(row, expected, rtol=1e-5, atol=1e-6)


def test_inspiral_coordinates_are_cogwheels(representations, rng):
    representation = representations["paper-low-mass"]
    coordinates = Transform.of(representation).intrinsic
    source = support.random_sources(representation.config, 30, rng)
    dictionaries = cogwheel_oracle.parameters(source, support.GPS)
    oracle = PNCoordinatesPrior(coordinates.axes, 100.0, dictionaries[0], (1, 15))
    for row, parameters in zip(coordinates.forward(source), dictionaries, strict=True):
        theirs = oracle.inverse_transform(*(parameters[name] for name in oracle.standard_params))
        np.testing.assert_allclose(row[:2], [theirs["mu1"], theirs["mu2"]], rtol=1e-9)


def test_points_that_are_no_binary_give_nan(representations):
    coordinates = Transform.of(representations["low-mass"]).intrinsic
    point = coordinates.forward(support.one_source(chirp_mass=5.0))
    with np.errstate(invalid="ignore"):
        for bad in (point * [-1, 1, 1, 1], point + np.array([0, 40, 0, 0])):
            assert np.isnan(coordinates.inverse(bad)).any()


def test_coordinates_are_relative_to_the_reference(representations, rng):
    representation = representations["paper-low-mass"]
    source, pose, features = fitted(representation, 400, rng)
    folded, _ = fold(Transform.of(representation).forward(source, pose, features))
    loud = folded[pose.primary_snr > 10]
    assert np.median(np.abs(loud[:, PHASE])) < 0.3  # It would be 0.79 without the pose.
    assert np.median(np.abs(loud[:, TIME])) < 0.01
    assert np.median(loud[:, DISTANCE]) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("name", ["low-mass", "high-mass"])
def test_aligned_coordinates_scatter_only_as_the_noise_makes_them(representations, name, rng):
    """At high SNR each of the three is known to 1 / SNR in its own natural unit."""
    representation = representations[name]
    source, pose, features = fitted(representation, 2000, rng)
    folded, _ = fold(Transform.of(representation).forward(source, pose, features))
    snr = np.hypot(pose.primary_snr, pose.secondary_snr)
    errors = [2 * folded[:, PHASE], 2 * np.pi * pose.bandwidth * folded[:, TIME]]
    errors = (np.array([*errors, np.log(folded[:, DISTANCE])]) * snr)[:, snr > 18]
    # The median size of a standard normal is 0.674, and is good to 0.79 / sqrt(n).
    np.testing.assert_allclose(
        np.median(np.abs(errors), axis=1), 0.674, atol=4 * 0.79 / np.sqrt(errors.shape[1])
    )


def test_features_hold_the_shape_of_the_reference_and_the_noise(representation, rng):
    simulated = simulate(representation, rng.random((20, DIMENSIONS)), rng)
    reference = representation.fitter.fit(simulated.binned)
    features, pose = representation.features(
        simulated.binned, reference, simulated.shapes, lambda data: data[:, :1]
    )
    terms, log_cutoff, shapes, order = representation.reference_shape(features)
    expansions = representation.basis.expansions(reference.coefficients, reference.times)
    np.testing.assert_allclose(terms, expansions[:, 0, 2:])
    np.testing.assert_allclose(log_cutoff, reference.log_cutoff)
    np.testing.assert_allclose(shapes, simulated.shapes)
    np.testing.assert_array_equal(order, pose.order)


def test_folding_is_invertible_and_lands_in_bounds(representation, rng):
    source, pose, features = fitted(representation, 300, rng)
    transform = Transform.of(representation)
    points = transform.forward(source, pose, features)
    folded, labels = fold(points)
    low, high = folded_bounds(transform).T
    assert ((folded >= low) & (folded <= high)).all()
    assert set(labels) == set(range(N_LABELS))
    np.testing.assert_allclose(unfold(folded, labels), points, atol=1e-12)


def test_labels_are_exact_or_approximate_symmetries(representation, rng):
    source, pose, features = fitted(representation, 30, rng)
    transform = Transform.of(representation)
    folded, _ = fold(transform.forward(source, pose, features))
    signals = np.array(
        [
            PAPER_WAVEFORM.detector_strain(
                np.array([30.0, 40.0]),
                support.NETWORK,
                transform.inverse(unfold(folded, np.full(30, label)), pose, features),
            )
            for label in range(N_LABELS)
        ]
    )
    in_primary = signals[:, np.arange(30), pose.order[:, 0]]
    for label in range(N_LABELS):
        np.testing.assert_allclose(signals[label], signals[label % N_IMAGES], rtol=1e-6)
        if not representation.config.coordinates.aligned:  # Those hold the network's signal fixed.
            np.testing.assert_allclose(in_primary[label], in_primary[0], rtol=1e-6)
    assert not np.allclose(signals[1] / signals[0], 1, atol=1e-2)
