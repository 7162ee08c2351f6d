"""The libraries that only training needs. pip leaves them out where torch has no wheel."""

from importlib.util import find_spec

from labrador.errors import InputError

REQUIREMENTS = {"torch": "torch>=2.11,<2.14", "sbi": "sbi>=0.28,<0.29"}  # As in pyproject.toml.
STAGES = ("rescaler", "flow", "bundle")  # Those that use them, or record their versions.


def check_training_libraries() -> None:
    """Refuse before any simulation is spent. Nothing is imported, which would take seconds."""
    if missing := [name for name in REQUIREMENTS if find_spec(name) is None]:
        wanted = " ".join(f"'{requirement}'" for requirement in REQUIREMENTS.values())
        raise InputError(
            f"training needs {' and '.join(missing)}: pip install {wanted} "
            "(there are wheels for Python up to 3.14, on Linux and on Apple silicon)"
        )
