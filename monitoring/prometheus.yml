# prometheus --config.file=monitoring/prometheus.yml --web.listen-address=127.0.0.1:9090
global:
  scrape_interval: 1s  # a live step lasts a few seconds
  evaluation_interval: 2s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: chaincast
    # For a run with --bind, put the value of CHAINCAST_TOKEN in this file:
    # authorization: {credentials_file: token}
    static_configs:
      - targets: ["127.0.0.1:9464"]
