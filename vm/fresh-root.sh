#!/usr/bin/env bash
# Proves the set-up: runs `./run demo` in a clone of HEAD, on a minimal Debian that has not even Python.
set -euo pipefail

if [ $# -eq 0 ] || [ "${1:0:1}" = - ] || [ "$(id -u)" != 0 ]; then
    cat >&2 <<'TEXT'
usage, as root: vm/fresh-root.sh FOLDER [COMMAND]...

Installs Debian in FOLDER, unless an earlier call has, and runs COMMAND (./run demo) in the clone there.
SUITE (bookworm) and MIRROR choose the system. Nothing stays mounted: remove FOLDER when you are done.
TEXT
    exit 2
fi

project=$(dirname "$(dirname "$(readlink -f "$0")")")
root=$(readlink -m "$1")
shift
[ $# -gt 0 ] || set -- ./run demo

if [ ! -e "$root/.fresh-root" ]; then
    [ -z "$(ls -A "$root" 2>/dev/null)" ] || { echo "$root is not empty. Name a new folder." >&2; exit 2; }
    debootstrap --variant=minbase "${SUITE:-bookworm}" "$root" ${MIRROR:+"$MIRROR"} >&2
    printf '#!/bin/sh\nexit 101\n' >"$root/usr/sbin/policy-rc.d"  # packages start no daemons
    chmod +x "$root/usr/sbin/policy-rc.d"
    echo force-unsafe-io >"$root/etc/dpkg/dpkg.cfg.d/scratch"
    touch "$root/.fresh-root"
fi

[ -d "$root/chaincast" ] || git clone --quiet --no-hardlinks "$project" "$root/chaincast"
git -C "$root/chaincast" pull --quiet --ff-only

# The root reaches the package registries as this machine does.
cp --dereference /etc/resolv.conf /etc/hosts "$root/etc/"
apt-config dump | grep -E '^Acquire::(https?::Proxy|Check-Valid-Until|Check-Date)' \
    >"$root/etc/apt/apt.conf.d/90caller" || true
variables=(HOME=/root LANG=C.UTF-8 PATH=/usr/sbin:/usr/bin:/sbin:/bin "TERM=${TERM:-dumb}")
if cp --dereference "${SSL_CERT_FILE:-/etc/ssl/certs/ca-certificates.crt}" "$root/etc/caller-ca.crt"; then
    variables+=(SSL_CERT_FILE=/etc/caller-ca.crt PIP_CERT=/etc/caller-ca.crt)
fi
for name in http_proxy https_proxy no_proxy PIP_INDEX_URL PIP_DEFAULT_TIMEOUT UV_DEFAULT_INDEX UV_HTTP_TIMEOUT; do
    [ -z "${!name:-}" ] || variables+=("$name=${!name}")
done

# Not chroot: the testbed's own namespaces need a root that is a mount point, and the root of its mount namespace.
enter() {
    mount --bind "$1" "$1"
    cd "$1"
    mount -t proc proc proc
    mount -t tmpfs tmpfs run
    mount --rbind /sys sys
    mount --rbind /dev dev
    pivot_root . mnt
    hash -r
    umount --lazy /mnt
    cd /chaincast
    exec env -i "${@:2}"
}
exec unshare --mount --propagation private bash -ec "$(declare -f enter); enter \"\$@\"" - "$root" "${variables[@]}" "$@"
