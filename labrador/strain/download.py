"""Downloads that appear whole or not at all."""

import logging
from operator import attrgetter
from pathlib import Path
from typing import BinaryIO
from urllib.parse import urlsplit

import h5py
import requests
import tenacity
from rich.console import Console
from rich.progress import DownloadColumn, Progress, TransferSpeedColumn

from labrador.errors import InputError
from labrador.storage import atomic
from labrador.strain.strain_files import LARGEST_FILE

_ATTEMPTS = 6
_TIMEOUT = 30.0  # Seconds without a byte.
_LONGEST_WAIT = 60.0
_CHUNK = 2**18
_TRANSIENT = (429, 500, 502, 503, 504)

_log = logging.getLogger("labrador")


def unreachable(url: str) -> InputError:
    return InputError(
        f"cannot reach {urlsplit(url).netloc or url}: check the network, or run `labrador fetch` "
        "on a machine that has one"
    )


def refused(url: str, status: int) -> InputError:
    server = urlsplit(url).netloc
    if status == 429:
        return InputError(f"{server} is throttling our requests (HTTP 429): try again in a while")
    return InputError(f"{server} answered HTTP {status} for {urlsplit(url).path}")


class _Setback(InputError):
    """A failure that may pass, after the wait that the server asks for."""

    def __init__(self, message: str, seconds: float = 0.0) -> None:
        super().__init__(message)
        self.seconds = min(seconds, _LONGEST_WAIT)


def _receive(response: requests.Response, file: BinaryIO, name: str) -> None:
    if response.status_code != 206:  # The server starts from the beginning.
        file.seek(0)
        file.truncate()
    length = response.headers.get("Content-Length", "")
    total = file.tell() + int(length) if length.isdigit() else None
    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), DownloadColumn(), TransferSpeedColumn()
    with Progress(*columns, console=console, disable=not console.is_terminal) as bars:
        task = bars.add_task(name, total=total, completed=file.tell())
        for chunk in response.iter_content(_CHUNK):
            if max(total or 0, file.tell()) > LARGEST_FILE:
                raise InputError(f"{name} is over {LARGEST_FILE // 10**9} GB, which is the limit")
            bars.advance(task, file.write(chunk))


@tenacity.retry(
    retry=tenacity.retry_if_exception_type(_Setback),
    wait=tenacity.wait_exception(attrgetter("seconds")),
    stop=tenacity.stop_after_attempt(_ATTEMPTS),
    reraise=True,
)
def _transfer(url: str, file: BinaryIO, name: str) -> None:
    """Each attempt asks for what `file` still lacks."""
    resume = {"Range": f"bytes={file.tell()}-"} if file.tell() else {}
    headers = resume | {"Accept-Encoding": "identity"}
    try:
        response = requests.get(url, headers=headers, stream=True, timeout=_TIMEOUT)
    except requests.RequestException as error:
        raise unreachable(url) from error
    with response:
        if response.status_code in _TRANSIENT:
            asked = response.headers.get("Retry-After", "")
            raise _Setback(
                str(refused(url, response.status_code)), int(asked) if asked.isdecimal() else 1
            )
        if not response.ok:
            raise refused(url, response.status_code)
        try:
            _receive(response, file, name)
        except requests.RequestException as error:
            raise _Setback(
                f"the connection was cut again and again while fetching {name}"
            ) from error


def download_hdf5(url: str, path: Path) -> None:
    _log.info("downloading %s", path.name)
    with atomic(path) as temporary:
        with temporary.open("wb") as file:
            _transfer(url, file, path.name)
        try:
            h5py.File(temporary).close()
        except OSError as error:
            raise InputError(f"what the server sent as {path.name} is not whole HDF5") from error
