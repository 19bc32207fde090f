groups:
  - name: chaincast
    rules:
      - alert: ChaincastDeadlineMissed
        expr: increase(chaincast_deadline_misses_total[30s]) > 0
        labels: {severity: warning}
        annotations:
          summary: A demand has missed its deadline in the last 30 seconds.

      - alert: ChaincastOverload
        expr: chaincast_overloads > 0
        for: 10s
        labels: {severity: warning}
        annotations:
          summary: "Overloaded: {{ $value }} of kind {{ $labels.resource }}."

      # A large error alone means rough traffic. One well above the last value's means that the model no longer fits.
      - alert: ChaincastForecastDrifting
        expr: >-
          avg_over_time(chaincast_forecast_error_ratio[1m]) > 0.15
          and avg_over_time(chaincast_forecast_error_ratio[1m]) > 1.25 * avg_over_time(chaincast_last_value_error_ratio[1m])
          and on (instance) chaincast_run_info{outlook="forecast"}
        for: 20s
        labels: {severity: warning}
        annotations:
          summary: "The forecast is off by {{ $value | humanizePercentage }}, which is worse than the last value."

      - alert: ChaincastSwitchLost
        expr: chaincast_switches - chaincast_switches_connected > 0
        labels: {severity: critical}
        annotations:
          summary: "Switches that the controller has lost: {{ $value }}."
