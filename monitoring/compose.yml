# docker compose -f monitoring/compose.yml up, then open http://127.0.0.1:3000
# Both use the host's network, as a run listens on its loopback only. Docker Desktop has that as a setting.
name: chaincast
services:
  prometheus:
    image: prom/prometheus:v2.53.5
    network_mode: host
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=127.0.0.1:9090
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
  grafana:
    image: grafana/grafana:11.6.1
    network_mode: host
    env_file: grafana/grafana.env
    environment:
      GF_SERVER_HTTP_ADDR: 127.0.0.1
    volumes:
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/dashboards:/var/lib/grafana/dashboards/chaincast:ro
volumes:
  prometheus:
