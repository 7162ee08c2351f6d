"""Names that the replication imports from here."""

from labrador.likelihood.cogwheel.bridge import (
    FullLikelihood,
    _by_mode,
    event_data,
    likelihood_arguments,
    parameters,
)

__all__ = ["FullLikelihood", "_by_mode", "event_data", "likelihood_arguments", "parameters"]
