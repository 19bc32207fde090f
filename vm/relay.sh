#!/usr/bin/env bash
# vm/relay.sh ADDRESS OUTER:INNER... passes connections to ADDRESS:OUTER on to 127.0.0.1:INNER, from now on.
# VirtualBox delivers a forwarded port to the VM's NAT address, which nobody else can reach.
set -euo pipefail

address=$1
for pair in "${@:2}"; do
    unit=chaincast-relay-${pair#*:}
    cat >"/etc/systemd/system/$unit.socket" <<TEXT
[Socket]
ListenStream=$address:${pair%:*}
FreeBind=true
NoDelay=true

[Install]
WantedBy=sockets.target
TEXT
    cat >"/etc/systemd/system/$unit.service" <<TEXT
[Service]
ExecStart=/lib/systemd/systemd-socket-proxyd 127.0.0.1:${pair#*:}
DynamicUser=true
TEXT
    systemctl daemon-reload
    systemctl enable --now "$unit.socket"
done
