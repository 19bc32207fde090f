apiVersion: 1
providers:
  - name: Chaincast
    folder: Chaincast
    type: file
    options:
      path: /var/lib/grafana/dashboards/chaincast
