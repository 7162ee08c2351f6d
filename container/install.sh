#!/bin/sh
# The one recipe of both images: install.sh SOURCE FLAVOUR. It needs Debian 12 on x86-64.
# TORCH_INDEX replaces PyTorch's own package index; "none" leaves pip to its configured folders.
set -eu

source=$1
home=/opt/labrador
case $2 in
    cpu) build=cpu ;;
    gpu) build=cu126 ;;  # Later CUDA builds have no kernels for a V100.
    *) echo "FLAVOUR must be cpu or gpu, not $2" >&2; exit 2 ;;
esac
torch_index=--index-url=${TORCH_INDEX:-https://download.pytorch.org/whl/$build}
if [ "${TORCH_INDEX:-}" = none ]; then torch_index=--no-index; fi

export DEBIAN_FRONTEND=noninteractive PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
apt-get update
apt-get install --yes --no-install-recommends ca-certificates python3 python3-venv gcc libc6-dev
rm -rf /var/lib/apt/lists/*

python3 -m venv $home/venv
python=$home/venv/bin/python
pip() { $python -I -m pip install --quiet --no-compile "$@"; }

# The build tools come first, so that packages without a wheel fetch nothing that is not locked.
grep -E '^(setuptools|packaging)==' "$source/container/requirements.txt" > $home/tools.txt
pip --require-hashes --no-deps --requirement $home/tools.txt
pip --require-hashes --no-deps --no-build-isolation --use-pep517 \
    --requirement "$source/container/requirements.txt"
pip "$torch_index" --requirement "$source/container/torch-$build.txt"
pip --no-deps --no-build-isolation "$source"
$python -I -m pip check
rm $home/tools.txt
apt-get purge --yes --auto-remove gcc libc6-dev

cp -R "$source/replication" "$source/condor" $home/
echo $home > "$($python -I -c 'import site; print(site.getsitepackages()[0])')/replication.pth"
$python -I -m compileall -q -j 0 $home > /dev/null || true  # Some packages ship files of other Pythons.

# Apptainer passes on the host's PYTHONPATH and home folder, and -I ignores both.
printf '#!/bin/sh\nexec %s -I -m labrador "$@"\n' $python > /usr/local/bin/labrador
chmod 755 /usr/local/bin/labrador
chmod -R a+rX $home
labrador --version
