"""Our objects in cogwheel's terms."""

from cogwheel import gw_prior, posterior

from labrador.inference.nested import bridge
from labrador.inference.nested.bridge import event_data, parameters

__all__ = ["event_data", "parameters", "prior", "relative_binning_posterior"]


def prior(gps, chirp_mass_range, primary="L", **settings):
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


def relative_binning_posterior(event, reference, chirp_mass_range):
    binned = bridge.FullLikelihood(**bridge.likelihood_arguments(event, reference))
    return posterior.Posterior(prior(event.gps, chirp_mass_range, d_hat_max=2000), binned)
