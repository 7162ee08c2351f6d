"""The libraries that only training needs, which are the extra `train` of pyproject.toml."""

from importlib.util import find_spec

from labrador.errors import InputError

LIBRARIES = "torch", "sbi", "xgboost"
# Those that use them, or record their versions.
STAGES = ("counterweights", "unfolder", "rescaler", "flow", "bundle")


def check_training_libraries(extra: str = "train") -> None:
    """Refuse before any simulation is spent. Nothing is imported, which would take seconds."""
    if missing := [name for name in LIBRARIES if find_spec(name) is None]:
        raise InputError(
            f"training needs {', '.join(missing)}: pip install 'labrador[{extra}]' "
            "(torch has wheels for Python up to 3.14, on Linux and on Apple silicon)"
        )
