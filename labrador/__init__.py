"""Fast inference of compact-binary parameters from gravitational-wave strain.

The names in `__all__` are the public interface. Every submodule is internal, and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from labrador.errors import InputError

if TYPE_CHECKING:
    from labrador.analysis.result import Result
    from labrador.api import infer, infer_many, load_result
    from labrador.campaign.run import inject

__all__ = ["InputError", "Result", "infer", "infer_many", "inject", "load_result"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts without the numerical libraries."""
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("labrador")
    if name == "inject":
        return importlib.import_module("labrador.campaign.run").inject
    if name in __all__:
        return getattr(importlib.import_module("labrador.api"), name)
    raise AttributeError(f"module 'labrador' has no attribute {name!r}")
