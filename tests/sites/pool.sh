#!/usr/bin/env bash
# Runs test_pool.py and test_lists.py on a real HTCondor pool, in a Debian 13 root with no network
# but its loopback.
# POOL_TESTS names another file of tests, and POOL_ROOT a root to keep and use again.
# Arguments go to pytest.
set -euo pipefail

if [[ ${1:-} == --inside ]]; then
    root=$2 scratch=$3 repository=$4 python=$5
    shift 5
    tests=(tests/sites/test_{lists,pool}.py)
    [[ -z ${POOL_TESTS:-} ]] || tests=("$POOL_TESTS")
    base=$("$python" -c 'import sys; print(sys.base_prefix)')
    for folder in "$repository" "${python%/bin/python}" "$base"; do
        mkdir -p "$root$folder"
        mount --bind -o ro "$folder" "$root$folder"
    done
    mkdir -p "$root"/{scratch,run/condor,run/lock/condor}
    chmod 755 "$root/root"
    mount --bind "$scratch/work" "$root/scratch"
    mount --rbind /dev "$root/dev"
    mount -t proc proc "$root/proc"
    hostname localhost
    chroot "$root" sh -c 'ip link set lo up && chown condor /run/condor /run/lock/condor &&
        chown submitter /scratch && rm -rf /var/spool/condor/* && condor_master'
    chroot "$root" setpriv --reuid submitter --regid submitter --init-groups \
        env --chdir "$repository" -u LABRADOR_TEST_DATA HOME=/scratch USER=submitter \
        PATH=/usr/bin:/bin \
        "$python" -m pytest "${tests[@]}" -p no:cacheprovider \
        --basetemp /scratch/tests "$@"
    exit
fi

source "$(dirname "$0")/debian.sh"
root=${POOL_ROOT:-$scratch/root}
if [[ ! -x $root/usr/sbin/condor_master ]]; then
    need mmdebstrap
    # The libraries are those that a Python from elsewhere links to.
    bootstrap trixie "$root" ca-certificates,procps,iproute2,libsqlite3-0,libffi8,libexpat1
    printf '#!/bin/sh\nexit 101\n' > "$root/usr/sbin/policy-rc.d"
    chmod +x "$root/usr/sbin/policy-rc.d"
    cp /etc/hosts "$root/etc/hosts"
    chroot "$root" sh -c 'export DEBIAN_FRONTEND=noninteractive && apt-get update -qq &&
        apt-get install -qq --no-install-recommends minicondor && useradd submitter' > "$scratch/apt.log" 2>&1 ||
        { tail "$scratch/apt.log"; exit 1; }
fi
echo '127.0.0.1 localhost' > "$root/etc/hosts"
cp tests/sites/pool.conf "$root/etc/condor/config.d/99-test.conf"
cp tests/sites/pretend-gpus.txt "$root/etc/condor/"
mkdir "$scratch/work"
unshare --mount --net --uts --pid --fork --kill-child \
    bash "$repository/tests/sites/pool.sh" --inside "$root" "$scratch" "$repository" "$python" "$@"
