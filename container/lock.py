"""Write the images' requirements, with the hash of each file that pip chooses on this machine.

The versions are those of `requirements.lock`. Run it on Linux x86-64, with torch's CPU build as
pip's choice: `make lock` does.
"""

import json
import re
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
_HEADING = "# Written by `make lock`, for Python 3.11 on Linux x86-64.\n"


def resolved() -> dict[str, str]:
    """A requirement's line for each package that labrador needs."""
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--dry-run", "--ignore-installed"]
    command += ["--report", "-", "--constraint", "requirements.lock", ".[replicate]"]
    done = subprocess.run(command, cwd=FOLDER.parent, check=True, stdout=subprocess.PIPE)
    lines = {}
    for item in json.loads(done.stdout)["install"]:
        name = re.sub(r"[-_.]+", "-", item["metadata"]["name"]).lower()
        if name != "labrador":
            digest = item["download_info"]["archive_info"]["hashes"]["sha256"]
            lines[name] = f"{name}=={item['metadata']['version']} --hash=sha256:{digest}\n"
    return dict(sorted(lines.items()))


def main() -> None:
    lines = resolved()
    if "+cpu " not in (torch := lines.pop("torch")):
        sys.exit("pip chose a CUDA build of torch: set PIP_EXTRA_INDEX_URL to PyTorch's CPU index")
    (FOLDER / "requirements.txt").write_text(_HEADING + "".join(lines.values()))
    (FOLDER / "torch-cpu.txt").write_text(_HEADING + torch)


if __name__ == "__main__":
    main()
