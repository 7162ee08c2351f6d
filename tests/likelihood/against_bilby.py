"""The log likelihood that `refined` would write for one source's waveform, less bilby's."""

from dataclasses import replace

import numpy as np

from labrador.analysis.result import standard_parameters
from labrador.likelihood.filters import Filters
from labrador.likelihood.harmonic.filters import HarmonicFilters
from labrador.likelihood.harmonic.grids import FinerGrids
from labrador.likelihood.harmonic.integral import HarmonicIntegral
from labrador.likelihood.harmonic.quadrature import Quadrature
from labrador.likelihood.hypothesis import Hypothesis
from labrador.likelihood.sky import SkyProposal, sky_frame
from labrador.model.prior import Prior
from tests import bilby_oracle, support

PRIOR = Prior((0.8, 300.0), distance_max=100_000)
SNR = 20


def error_of(waveform, source, band, duration, rng):
    noise = support.noise_event(rng, duration).within(*band)
    event, source = support.inject(noise, source, SNR, waveform)
    if waveform.is_plain:
        held = source, event.network.arrival_times(source)[:, 0]
        filters = Filters.around(event, waveform, source, held, SNR, 192, 0.0)
        ours = filters.log_likelihood(source)
    else:
        fine = Quadrature.around(event, waveform, source.aligned, source.plain, PRIOR.time_window)
        filters = HarmonicFilters.for_sources(fine, source, 0.005)
        sky = SkyProposal.isotropic(sky_frame(event.network, np.ones(2)))
        finer = FinerGrids(Hypothesis(event, waveform, PRIOR, SNR), [fine])
        integral = HarmonicIntegral(filters, event.network, PRIOR, sky, 8, finer=finer)
        drawn = integral(source.viewed, rng)
        source, ours = drawn.source, drawn.log_likelihood
    assert ours[0] > SNR**2 / 8, "the draw should fit the signal"
    columns = standard_parameters(source, event.gps, waveform.reference_frequency)
    return float(ours[0] - bilby_oracle.log_likelihoods(event, waveform, columns, [0])[0])


def with_masses(source, chirp_mass, mass_ratio):
    return replace(source, chirp_mass=np.full(1, chirp_mass), mass_ratio=np.full(1, mass_ratio))
