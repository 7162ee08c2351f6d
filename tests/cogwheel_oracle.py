"""Our objects in cogwheel's terms."""

from labrador.samplers.nested.bridge import event_data, parameters
from replication.baseline import prior, relative_binning_posterior

__all__ = ["event_data", "parameters", "prior", "relative_binning_posterior"]
