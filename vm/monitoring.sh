#!/usr/bin/env bash
# vm/monitoring.sh FOLDER makes Prometheus and Grafana services of the VM, on its loopback, with the files in FOLDER.
set -euo pipefail

files=$1
GRAFANA=11.6.1  # as in monitoring/compose.yml

install_package() {
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
    "${apt[@]}" update
    "${apt[@]}" install -y --no-install-recommends "$1" >/dev/null
}

# start SERVICE URL, with its settings on standard input.
start() {
    mkdir -p "/etc/systemd/system/$1.service.d"
    cat >"/etc/systemd/system/$1.service.d/chaincast.conf"
    systemctl daemon-reload
    systemctl enable --quiet "$1"
    systemctl restart "$1"
    curl --fail --silent --retry 60 --retry-delay 2 --retry-all-errors --output /dev/null "$2" ||
        { echo "$1 does not answer. See \`journalctl -u $1\` in the VM." >&2; exit 1; }
}

install_package prometheus
install -D -m 644 -t /etc/chaincast "$files"/{prometheus.yml,alerts.yml,grafana/grafana.env}
start prometheus http://127.0.0.1:9090/-/ready <<'TEXT'
[Service]
ExecStart=
ExecStart=/usr/bin/prometheus --config.file=/etc/chaincast/prometheus.yml --web.listen-address=127.0.0.1:9090
TEXT

# Debian has no Grafana, so it comes from its makers.
if [ "$(dpkg-query -W -f '${Version}' grafana 2>/dev/null)" != "$GRAFANA" ]; then
    mkdir -p /etc/apt/keyrings
    curl --fail --silent --show-error --location --output /etc/apt/keyrings/grafana.asc https://apt.grafana.com/gpg.key
    echo 'deb [signed-by=/etc/apt/keyrings/grafana.asc] https://apt.grafana.com stable main' \
        >/etc/apt/sources.list.d/grafana.list
    install_package "grafana=$GRAFANA"
fi
for kind in datasources dashboards; do
    install -D -m 644 -t "/etc/grafana/provisioning/$kind" "$files/grafana/provisioning/$kind"/*.yml
done
install -D -m 644 -t /var/lib/grafana/dashboards/chaincast "$files"/grafana/dashboards/*.json
start grafana-server http://127.0.0.1:3000/api/health <<'TEXT'
[Service]
EnvironmentFile=/etc/chaincast/grafana.env
Environment=GF_SERVER_HTTP_ADDR=127.0.0.1
TEXT
