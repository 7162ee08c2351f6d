# Shared by pool.sh and image.sh, which need root on Debian or Ubuntu and its package mirror.
cd "$(dirname "${BASH_SOURCE[0]}")/../.."
repository=$PWD
python=$(realpath --canonicalize-missing "${BIN:-.venv/bin}")/python

if [[ $(id -u) != 0 ]]; then
    echo "This test makes a root filesystem and namespaces of its own: run it as root." >&2
    exit 2
fi

need() {  # Packages that are named after their commands.
    command -v "$@" > /dev/null && [[ $(command -v "$@" | wc -l) == "$#" ]] && return
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@" > /dev/null
}

bootstrap() {  # RELEASE FOLDER PACKAGES
    local mirror=${DEBIAN_MIRROR:-}
    if [[ -z $mirror ]]; then
        [[ -n $(apt-get indextargets --format '$(REPO_URI)') ]] || apt-get update -qq
        mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Identifier: Packages' | sed -n 1p)
    fi
    mmdebstrap --quiet --variant=apt --include="$3" --dpkgopt=force-unsafe-io \
        --dpkgopt='path-exclude=/usr/share/doc/*' "$1" "$2" "deb ${mirror:?set DEBIAN_MIRROR} $1 main"
}

# Outside /tmp, which HTCondor would give each job a private copy of.
scratch=$(mktemp -d "${SCRATCH:-/var/tmp}/labrador-XXXXXX")
chmod 755 "$scratch"
trap '[[ -n ${KEEP:-} ]] && echo "Kept $scratch" || rm -rf --one-file-system "$scratch"' EXIT
