"""Our objects in cogwheel's terms."""

from labrador.likelihood.cogwheel import bridge
from labrador.likelihood.cogwheel.bridge import event_data
from replication.baseline import prior, relative_binning_posterior
from tests.support import waveform_of

__all__ = ["event_data", "parameters", "prior", "relative_binning_posterior"]


def parameters(source, gps):
    return bridge.parameters(source, waveform_of(source), gps)
