# For `promtool test rules`. Each alert is seen quiet, then firing.
rule_files: [../../config/prometheus/rules.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="volstream", instance="one"}', values: 1x5 0x20 }
      - { series: 'volstream_portfolio_limit_state{universe="u", portfolio="p", limit="5"}', values: 1x5 2x20 }
      - { series: 'volstream_exception_alerts_total{universe="u", portfolio="p"}', values: 3x17 4x8 }
      - { series: 'volstream_portfolio_traffic_light{universe="u", portfolio="p"}', values: 1x5 2x20 }
      - { series: 'volstream_feed_silent{universe="u"}', values: 0 0 1 0 0 0 1x20 }
      - { series: 'volstream_portfolio_status{universe="v", status="stale"}', values: 0x5 1x20 }
      - { series: 'volstream_portfolio_status{universe="w", status="ok"}', values: 1x25 }
      - { series: 'volstream_stale_prices{universe="x"}', values: 0x5 1x20 }
      - { series: 'volstream_calendar_end_timestamp_seconds{universe="u", calendar="XSHG"}', values: 7776600x25 }
      - { series: 'volstream_input_lag_records{universe="u"}', values: 0 50000 0 0 0 0 50000x20 }
      - { series: 'volstream_assets{universe="u", status="fallback"}', values: 0x5 2x20 }
      - { series: 'volstream_refits_total{universe="v", outcome="failed"}', values: 0x5 1+1x20 }
      - { series: 'volstream_refits_total{universe="w", outcome="accepted"}', values: 0+1x25 }
      - { series: 'volstream_universe_configured{universe="u", instance="one"}', values: 1x25 }
      - { series: 'volstream_universe_configured{universe="u", instance="two"}', values: 1x25 }
      - { series: 'volstream_universe_up{universe="u", instance="one"}', values: 1 1 stale }
      - { series: 'volstream_universe_up{universe="u", instance="two"}', values: _ _ 0 1 1 1 0x20 }
    promql_expr_test:
      - { eval_time: 5m, expr: 'ALERTS{alertstate="firing"}', exp_samples: [] }
      - eval_time: 20m
        expr: 'count by (alertname, universe) (ALERTS{alertstate="firing"})'
        exp_samples:
          - { labels: '{alertname="VolstreamEngineDown"}', value: 1 }
          - { labels: '{alertname="VolstreamLimitBreach", universe="u"}', value: 1 }
          - { labels: '{alertname="VolstreamVarException", universe="u"}', value: 1 }
          - { labels: '{alertname="VolstreamRedTrafficLight", universe="u"}', value: 1 }
          - { labels: '{alertname="VolstreamStalePrices", universe="u"}', value: 1 }
          - { labels: '{alertname="VolstreamStalePrices", universe="v"}', value: 1 }
          - { labels: '{alertname="VolstreamStalePrices", universe="x"}', value: 1 }
          - { labels: '{alertname="VolstreamCalendarEnding", universe="u"}', value: 1 }
          - { labels: '{alertname="VolstreamInputLag", universe="u"}', value: 1 }
          - { labels: '{alertname="VolstreamRefitsFailing", universe="u"}', value: 1 }
          - { labels: '{alertname="VolstreamRefitsFailing", universe="v"}', value: 1 }
          - { labels: '{alertname="VolstreamUniverseWithoutOwner", universe="u"}', value: 1 }
  - name: a worker that was never there
    interval: 1m
    alert_rule_test:
      - eval_time: 2m
        alertname: VolstreamEngineDown
        exp_alerts:
          - exp_labels: { job: volstream, severity: critical }
            exp_annotations: { summary: A worker does not answer }
