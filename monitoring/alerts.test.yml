# promtool test rules monitoring/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 10s
tests:
  - interval: 10s
    input_series:
      - {series: 'chaincast_deadline_misses_total{instance="run"}', values: "0 0 0 2 2x6"}
      - {series: 'chaincast_overloads{instance="run",resource="link"}', values: "1 0 3 3 0"}
      - {series: 'chaincast_switches{instance="run"}', values: "12x4"}
      - {series: 'chaincast_switches_connected{instance="run"}', values: "12 12 11 12 12"}
    alert_rule_test:
      - {alertname: ChaincastDeadlineMissed, eval_time: 20s, exp_alerts: []}
      - alertname: ChaincastDeadlineMissed
        eval_time: 30s
        exp_alerts:
          - exp_labels: {instance: run, severity: warning}
            exp_annotations: {summary: A demand has missed its deadline in the last 30 seconds.}
      - {alertname: ChaincastDeadlineMissed, eval_time: 80s, exp_alerts: []}
      - {alertname: ChaincastOverload, eval_time: 0s, exp_alerts: []}
      - alertname: ChaincastOverload
        eval_time: 30s
        exp_alerts:
          - exp_labels: {instance: run, resource: link, severity: warning}
            exp_annotations: {summary: "Overloaded: 3 of kind link."}
      - alertname: ChaincastSwitchLost
        eval_time: 20s
        exp_alerts:
          - exp_labels: {instance: run, severity: critical}
            exp_annotations: {summary: "Switches that the controller has lost: 1."}
      - {alertname: ChaincastSwitchLost, eval_time: 30s, exp_alerts: []}

  - interval: 10s
    input_series:
      - {series: 'chaincast_run_info{instance="drifting",outlook="forecast"}', values: "1x9"}
      - {series: 'chaincast_forecast_error_ratio{instance="drifting"}', values: "0.5x9"}
      - {series: 'chaincast_last_value_error_ratio{instance="drifting"}', values: "0.1x9"}
      - {series: 'chaincast_run_info{instance="rough",outlook="forecast"}', values: "1x9"}
      - {series: 'chaincast_forecast_error_ratio{instance="rough"}', values: "0.5x9"}
      - {series: 'chaincast_last_value_error_ratio{instance="rough"}', values: "0.6x9"}
      - {series: 'chaincast_run_info{instance="unforecast",outlook="peak"}', values: "1x9"}
      - {series: 'chaincast_forecast_error_ratio{instance="unforecast"}', values: "0.5x9"}
      - {series: 'chaincast_last_value_error_ratio{instance="unforecast"}', values: "0.1x9"}
    alert_rule_test:
      - {alertname: ChaincastForecastDrifting, eval_time: 10s, exp_alerts: []}
      - alertname: ChaincastForecastDrifting
        eval_time: 60s
        exp_alerts:
          - exp_labels: {instance: drifting, severity: warning}
            exp_annotations: {summary: "The forecast is off by 50%, which is worse than the last value."}
