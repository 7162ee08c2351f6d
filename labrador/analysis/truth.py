"""The parameters of an injected source, to show beside its posterior."""

from pathlib import Path

from labrador.errors import InputError
from labrador.storage import read_json


def read_truth(path: Path) -> dict[str, float]:
    document = read_json(path, "injection")
    try:
        return {name: float(value) for name, value in document["parameters"].items()}
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} lacks the injected parameters: {error}") from error
