"""pyseobnr's models. `make test-seobnr` builds that package, and runs these."""

import pytest

import labrador
from labrador.settings import Settings
from tests import bilby_oracle, other_models
from tests.other_models import OF_PYSEOBNR, QUICK, observed


@pytest.mark.parametrize("name", OF_PYSEOBNR)
def test_the_likelihood_is_bilbys_over_the_whole_range(name, rng):
    for chirp_mass in OF_PYSEOBNR[name]:
        assert other_models.error_against_bilby(name, chirp_mass, rng) < 0.1, chirp_mass


def test_what_each_has():
    precessing, eccentric = (Settings.checked(waveform=name) for name in OF_PYSEOBNR)
    assert precessing.signal_model.guide.name == "IMRPhenomXPHM"
    assert eccentric.signal_model.guide.name == "IMRPhenomXHM"
    assert [*eccentric.table.parameters] == ["eccentricity", "mean_per_ano"]


def test_an_unknown_argument_is_refused():
    with pytest.raises(labrador.InputError, match="lmax_nyqist"):
        Settings.checked(waveform="SEOBNRv5PHM", waveform_arguments={"lmax_nyqist": 2})


def test_a_whole_run():
    result = labrador.infer(**observed(), **QUICK, duration=4, waveform="SEOBNRv5HM", cores=2)
    assert result.trusted, result.warnings
    assert bilby_oracle.largest_error_as_written(result, 10) < 0.1
    low, high = result.quantiles("chirp_mass", (0.001, 0.999))
    assert low < 30 < high
