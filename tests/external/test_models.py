"""Other libraries' models, by name: what they are found to have, and what is refused."""

from importlib.util import find_spec

import bilby
import numpy as np
import pytest

from labrador.errors import InputError
from labrador.likelihood.external.sieve import Sieve
from labrador.settings import Settings
from tests import other_models
from tests.other_models import OF_LAL


@pytest.mark.parametrize("name", OF_LAL)
def test_the_likelihood_is_bilbys_over_the_whole_range(name, rng):
    for chirp_mass in OF_LAL[name]:
        assert other_models.error_against_bilby(name, chirp_mass, rng) < 0.02, chirp_mass


@pytest.mark.parametrize(
    ("name", "guide"),
    [
        ("IMRPhenomXPNR", "IMRPhenomXPHM"),
        ("imrphenomtphm", "IMRPhenomXPHM"),
        ("IMRPhenomPv2", "IMRPhenomXP"),
        ("IMRPhenomTHM", "IMRPhenomXHM"),
        ("IMRPhenomD", "IMRPhenomXAS"),
        ("IMRPhenomNSBH", "IMRPhenomXAS_NRTidalv3"),
        ("IMRPhenomPv2_NRTidalv2", "IMRPhenomXP_NRTidalv3"),
    ],
)
def test_the_guide_has_what_the_model_has(name, guide):
    described = Settings.checked(waveform=name).signal_model.described()
    assert described["guide"] == guide
    assert described["approximant"].lower() == name.lower()


def test_an_eccentric_model_is_given_a_prior():
    settings = Settings.checked(waveform="EccentricFD")
    assert settings.table.parameters["eccentricity"].values == [0, 0.4]
    assert settings.table.parameters["chi_1"].is_fixed
    assert settings.signal_model.reference_frequency == 15


def test_the_prior_is_cut_to_the_domain():
    table = Settings.checked(waveform="IMRPhenomNSBH").table
    assert table.constraints == {"mass_2": [0, 3]}
    assert [table.parameters[name].values for name in ("chi_2", "lambda_1")] == [[0], [0]]


def own(**priors):
    return bilby.core.prior.PriorDict(priors)


SPIN = bilby.core.prior.Uniform(0, 0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"waveform": "IMRPhenomXPRN"}, "such as IMRPhenomXPNR"),
        ({"waveform": "NRSur7dq4"}, r"data file NRSur7dq4.*\.h5.*LAL_DATA_PATH"),
        ({"waveform_arguments": {"PhenomXPrecVersion": 102}}, "needs a --waveform"),
        (
            {"waveform": "IMRPhenomXPNR", "waveform_arguments": {"PhenomXPrecVersoin": 1}},
            "no --waveform-argument PhenomXPrecVersoin.*PhenomXPrecVersion",
        ),
        (
            {"waveform": "IMRPhenomXPNR", "waveform_arguments": {"PhenomXPrecVersion": "new"}},
            "PhenomXPrecVersion cannot be 'new'",
        ),
        (
            {"waveform": "IMRPhenomXPNR", "waveform_arguments": {"reference_frequency": 20}},
            "give --reference-frequency",
        ),
        ({"waveform": "IMRPhenomXPNR", "method": "nested"}, "needs --method refined"),
        ({"waveform": "IMRPhenomPv2", "tides": True}, "--tides cannot"),
        ({"waveform": "IMRPhenomD", "prior": own(tilt_1=SPIN)}, "tilt_1.*not a parameter of"),
        ({"waveform": "IMRPhenomNSBH", "prior": own(chi_2=SPIN)}, "chi_2.*left out or zero"),
        ({"waveform": "IMRPhenomPv2", "prior": own(eccentricity=SPIN)}, "eccentricity"),
        ({"waveform": "EccentricFD", "reference_frequency": 20}, "--minimum-frequency 20"),
        ({"waveform": other_models.dephased}, "ripple: give it a prior"),
        ({"waveform": lambda frequencies, ra: 0}, "cannot take a parameter called ra"),
        ({"waveform": lambda frequencies, mass_1: 1 / 0}, "ZeroDivisionError"),
    ],
)
def test_refusals(options, message, monkeypatch):
    monkeypatch.delenv("LAL_DATA_PATH", raising=False)
    with pytest.raises(InputError, match=message):
        Settings.checked(**options)


@pytest.mark.skipif(bool(find_spec("pyseobnr")), reason="pyseobnr is installed")
def test_a_missing_package_is_named():
    with pytest.raises(InputError, match=r"needs the package pyseobnr.*make install-seobnr"):
        Settings.checked(waveform="SEOBNRv5PHM")


def test_the_sieve_spares_calls_only_if_the_guide_is_right(rng):
    guided = rng.normal(-2, 2, 4000)
    assert Sieve.fit(guided, np.exp(guided)).chance(guided).mean() < 0.5
    assert Sieve.fit(guided, np.exp(rng.permutation(guided) / 4)).chance(guided).min() == 1
    assert Sieve(0.7, 0.0).chance(np.array([-np.inf])) > 0
