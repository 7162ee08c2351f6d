"""Which image a job runs in, how it reaches the node, and the disk that it takes there."""

from pathlib import Path

from labrador.errors import InputError
from labrador.jobs.condor.site import Site, is_url

IMAGE_PYTHON = "/opt/labrador/venv/bin/python"

_CVMFS = "/cvmfs/"  # Every node reads it in place, and the submit machine need not mount it.
_REGISTRIES = ("docker://", "oras://")  # The node's own runtime pulls these.
# For a URL whose size the site does not give: guesses with room, for the unpacked image and the
# download that it came from.
_CPU_MB, _GPU_MB = 5_000, 15_000


def image_of(site: Site, on_gpu: bool) -> str | None:
    return (site.gpu_image if on_gpu else None) or site.image


def _is_unpacked(image: str) -> bool:
    is_on_cvmfs = image.startswith(_CVMFS) and not image.endswith(".sif")
    return is_on_cvmfs or (not is_url(image) and Path(image).is_dir())


def _is_read_in_place(image: str, site: Site) -> bool:
    if is_url(image):
        return False
    return image.startswith(_CVMFS) or _is_unpacked(image) or not site.transfer_files


def image_lines(image: str, site: Site) -> dict[str, str]:
    """Of a submit file. HTCondor knows an unpacked image by its closing slash."""
    lines = {"container_image": image.rstrip("/") + "/" if _is_unpacked(image) else image}
    if image.startswith("docker://"):  # Docker would pass our executable to the image's entrypoint.
        lines["docker_override_entrypoint"] = "true"
    return lines | ({"transfer_container": "false"} if _is_read_in_place(image, site) else {})


def image_mb(site: Site, on_gpu: bool) -> int:
    """One that is sent along, fetched or unpacked for a job counts against the job's own disk."""
    image = image_of(site, on_gpu)
    if not image or _is_read_in_place(image, site):
        return 0
    if not is_url(image):
        return Path(image).stat().st_size >> 20 if Path(image).is_file() else 0
    declared = site.gpu_image_mb if on_gpu and site.gpu_image else site.image_mb
    return declared or (_GPU_MB if image == image_of(site, on_gpu=True) else _CPU_MB)


def check_images(site: Site) -> None:
    for image in filter(None, (site.image, site.gpu_image)):
        if not (is_url(image) or image.startswith(_CVMFS) or Path(image).exists()):
            raise InputError(f"the site's image {image} does not exist")
        if is_url(image) and not (site.transfer_files or image.startswith(_REGISTRIES)):
            raise InputError(
                f"only file transfer can fetch {image}: set transfer_files = true, "
                "or put the image on the shared filesystem"
            )
