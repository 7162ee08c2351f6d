"""cogwheel's posterior, which the paper evaluates for its weights and its nested sampling."""

from typing import Any

from cogwheel import gw_prior, posterior

from labrador.likelihood.cogwheel import bridge
from labrador.model.source import Source
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.strain.event import Event


def prior(
    gps: float, chirp_mass_range: tuple[float, float], primary: str = "L", **settings: Any
) -> Any:
    return gw_prior.AlignedSpinIASPrior(
        mchirp_range=chirp_mass_range,
        q_min=0.1,
        detector_pair=primary + "HL".replace(primary, ""),
        ref_det_name=primary,
        tgps=gps,
        f_ref=100.0,
        f_avg=100.0,
        dt0=0.25,
        **settings,
    )


def relative_binning_posterior(
    event: Event, reference: Source, chirp_mass_range: tuple[float, float]
) -> Any:
    binned = bridge.FullLikelihood(**bridge.likelihood_arguments(event, PAPER_WAVEFORM, reference))
    return posterior.Posterior(prior(event.gps, chirp_mass_range, d_hat_max=2000), binned)
