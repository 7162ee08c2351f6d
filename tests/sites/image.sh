#!/usr/bin/env bash
# Builds the Dockerfile and runs test_image.py on it. No image is pulled: the base is made from the
# package mirror, as the same Debian release. pip is lent this machine's certificate and wheels.
# IMAGE_TESTS names other files of tests. Arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/debian.sh"
need mmdebstrap buildah podman runc
read -ra tests <<< "${IMAGE_TESTS:-tests/sites/test_image.py}"
if [[ ${tests[*]} == *benchmarks/* ]] && ! command -v qemu-x86_64-static > /dev/null; then
    need qemu-user-static
fi

export CONTAINERS_STORAGE_CONF=$scratch/storage.conf
cat > "$CONTAINERS_STORAGE_CONF" <<END
[storage]
driver = "overlay"
graphroot = "$scratch/storage"
runroot = "$scratch/run"
[storage.options.overlay]
skip_mount_home = "true"
END

bootstrap bookworm "$scratch/base.tar" ca-certificates
base=$(buildah from scratch)
buildah add --quiet "$base" "$scratch/base.tar" /
buildah config --env PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$base"
buildah commit --quiet --rm "$base" localhost/base > /dev/null

# The base needs no install, so another process may have been making that meanwhile.
flock Makefile make install

lent=(--volume "$scratch/pip.conf:/etc/pip.conf:ro")
echo '[global]' > "$scratch/pip.conf"
if [[ -n ${PIP_CERT:-} ]]; then
    echo 'cert = /etc/pip.crt' >> "$scratch/pip.conf"
    lent+=(--volume "$PIP_CERT:/etc/pip.crt:ro")
fi
if [[ -d ${PIP_FIND_LINKS:-} ]]; then
    echo 'find-links = /srv' >> "$scratch/pip.conf"
    lent+=(--volume "$PIP_FIND_LINKS:/srv:ro" --build-arg TORCH_INDEX=none)
fi
buildah build --pull-never --isolation chroot --build-arg BASE_IMAGE=localhost/base "${lent[@]}" \
    --tag localhost/labrador . > "$scratch/build.log" 2>&1 || { tail -n 40 "$scratch/build.log"; exit 1; }

"$python" -m pytest "${tests[@]}" --basetemp "$scratch/tests" "$@"
