#!/usr/bin/env bash
# Runs live tests on Debian's stock kernel, which has the Open vSwitch module and netem, in QEMU without a network.
set -euo pipefail

if [ $# -eq 0 ] || [ "${1:0:1}" = - ] || [ "$(id -u)" != 0 ]; then
    cat >&2 <<'TEXT'
usage, as root: vm/stock-kernel.sh FOLDER [PYTEST]...

Boots the root that vm/fresh-root.sh keeps in FOLDER, and runs vm/test_stock_kernel.py, or the given tests, as of HEAD.
Needs debootstrap, e2fsprogs and qemu-system-x86, and no hardware virtualisation.
TEXT
    exit 2
fi

here=$(dirname "$(readlink -f "$0")")
root=$(readlink -m "$1")
shift
[ $# -gt 0 ] || set -- vm/test_stock_kernel.py
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

"$here/fresh-root.sh" "$root" bash -es <<'TEXT'
[ -x .venv/bin/chaincast ] || ./run setup </dev/null
.venv/tools/bin/uv pip install --quiet --compile-bytecode -c requirements.lock -e . pytest pytest-timeout hypothesis
.venv/bin/python -m compileall -q chaincast controller emulation forecasting placement
if [ ! -e /vmlinuz ]; then
    mkdir -p /etc/initramfs-tools/conf.d
    echo MODULES=list >/etc/initramfs-tools/conf.d/qemu
    mkdir -p /usr/share/initramfs-tools/modules.d
    printf '%s\n' virtio_pci virtio_blk crc32c_generic ext4 >/usr/share/initramfs-tools/modules.d/qemu
    DEBIAN_FRONTEND=noninteractive apt-get -qq install -y --no-install-recommends linux-image-amd64 >/dev/null </dev/null
fi
TEXT

# No module is loaded beforehand: the testbed has to find them as it does on a user's machine.
cat >"$root/test-init" <<TEXT
#!/bin/bash
export HOME=/root LANG=C.UTF-8 PATH=/usr/sbin:/usr/bin:/sbin:/bin
mount -t cgroup2 cgroup2 /sys/fs/cgroup
mkdir -p /dev/shm
mount -t tmpfs tmpfs /dev/shm
ip link set lo up
cd /chaincast
uname -srv
.venv/bin/pytest -v --tb=short --color=no --timeout=3600 -p no:cacheprovider ${*@Q}
echo "tests ended with status \$?"
sleep 1
echo o >/proc/sysrq-trigger
sleep 60
TEXT
chmod +x "$root/test-init"
mkfs.ext4 -q -O ^has_journal -d "$root" "$scratch/disk" 12G >/dev/null

# With -icount the guest's clock counts its instructions, so the testbed's time-outs hold however slow the emulation is.
qemu-system-x86_64 -accel tcg -icount shift=0 -cpu Nehalem -m 4G -nic none -display none -no-reboot -serial stdio \
    -drive "file=$scratch/disk,format=raw,if=virtio,cache=unsafe" -kernel "$root/vmlinuz" -initrd "$root/initrd.img" \
    -append 'root=/dev/vda rw init=/test-init console=ttyS0 quiet panic=-1 mitigations=off fsck.mode=skip' \
    </dev/null | tee "$scratch/console"
grep -q '^tests ended with status 0' "$scratch/console"
