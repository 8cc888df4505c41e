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

  # Each universe is one case. At 20 minutes its owner changes, or it recovers.
  - name: an exception around a change of owner
    interval: 1m
    input_series:
      - { series: 'volstream_exception_alerts_total{universe="standby", portfolio="p", instance="two"}', values: _x20 1x20 }
      - { series: 'volstream_last_alert_timestamp_seconds{universe="standby", kind="exception", portfolio="p", instance="two"}', values: _x20 1190x20 }
      - { series: 'volstream_exception_alerts_total{universe="recovered", portfolio="p"}', values: 1x18 stale 1x20 }
      - { series: 'volstream_last_alert_timestamp_seconds{universe="recovered", kind="exception", portfolio="p"}', values: 0x18 stale 1190x20 }
      - { series: 'volstream_last_alert_timestamp_seconds{universe="ownerless", kind="exception", portfolio="p"}', values: _x20 1190 stale }
      - { series: 'volstream_exception_alerts_total{universe="quiet", portfolio="p", instance="one"}', values: 1x18 stale }
      - { series: 'volstream_exception_alerts_total{universe="quiet", portfolio="p", instance="two"}', values: _x20 0x20 }
      - { series: 'volstream_last_alert_timestamp_seconds{universe="quiet", kind="exception", portfolio="p", instance="one"}', values: 0x18 stale }
      - { series: 'volstream_last_alert_timestamp_seconds{universe="quiet", kind="exception", portfolio="p", instance="two"}', values: _x20 0x20 }
      - { series: 'volstream_last_alert_timestamp_seconds{universe="of_a_symbol", kind="exception"}', values: _x20 1190x20 }
      - { series: 'volstream_last_alert_timestamp_seconds{universe="of_a_limit", kind="limit", portfolio="p"}', values: _x20 1190x20 }
    alert_rule_test:
      - { eval_time: 19m, alertname: VolstreamVarException, exp_alerts: [] }
      - { eval_time: 25m, alertname: VolstreamVarException, exp_alerts: [] }
    promql_expr_test:
      - eval_time: 24m
        expr: 'count by (universe) (ALERTS{alertname="VolstreamVarException", alertstate="firing"})'
        exp_samples:
          - { labels: '{universe="standby"}', value: 1 }
          - { labels: '{universe="recovered"}', value: 1 }
          - { labels: '{universe="ownerless"}', value: 1 }

  - name: a refit that is refused before a new owner's first scrape
    interval: 1m
    input_series:
      - { series: 'volstream_refits_total{universe="u", outcome="partial"}', values: _x5 1x40 }
      - { series: 'volstream_refit_refused_estimates{universe="u"}', values: _x5 1x15 0x25 }
    alert_rule_test:
      - { eval_time: 14m, alertname: VolstreamRefitsFailing, exp_alerts: [] }
      - eval_time: 16m
        alertname: VolstreamRefitsFailing
        exp_alerts:
          - exp_labels: { universe: u, severity: warning }
            exp_annotations: { summary: Refits in u are being refused }
      - { eval_time: 40m, alertname: VolstreamRefitsFailing, exp_alerts: [] }

  - name: rejected positions and doubtful prices, until they are mended or have aged
    interval: 1m
    input_series:
      - { series: 'volstream_portfolio_positions_rejected{universe="u", portfolio="p"}', values: 0x4 1x10 0x10 }
      - { series: 'volstream_unowned_positions_timestamp_seconds{universe="v"}', values: _x5 290x20 }
      - { series: 'volstream_doubtful_prices{universe="u"}', values: 0x4 2x10 0x10 }
      - { series: 'volstream_last_alert_timestamp_seconds{universe="v", kind="spike"}', values: _x5 290x20 }
      - { series: 'volstream_last_alert_timestamp_seconds{universe="w", kind="split"}', values: _x5 290x20 }
    alert_rule_test:
      - { eval_time: 4m, alertname: VolstreamPositionsRejected, exp_alerts: [] }
      - { eval_time: 4m, alertname: VolstreamDoubtfulPrices, exp_alerts: [] }
      - eval_time: 15m
        alertname: VolstreamPositionsRejected
        exp_alerts:
          - exp_labels: { universe: u, portfolio: p, severity: critical }
            exp_annotations: { summary: A record of positions of p in u was rejected }
          - exp_labels: { universe: v, severity: critical }
            exp_annotations: { summary: A record of positions in v was rejected }
      - eval_time: 9m
        alertname: VolstreamDoubtfulPrices
        exp_alerts:
          - { exp_labels: { universe: u, severity: warning }, exp_annotations: { summary: A price in u looks wrong } }
          - { exp_labels: { universe: v, severity: warning }, exp_annotations: { summary: A price in v looks wrong } }
          - { exp_labels: { universe: w, severity: warning }, exp_annotations: { summary: A price in w looks wrong } }
      - { eval_time: 20m, alertname: VolstreamPositionsRejected, exp_alerts: [] }
      - { eval_time: 16m, alertname: VolstreamDoubtfulPrices, exp_alerts: [] }

  - name: a universe that is held up for a moment, and then for long
    interval: 1m
    input_series:
      - { series: 'volstream_universe_held_up{universe="u"}', values: 0 1 0 1 1 1 0 }
    alert_rule_test:
      - { eval_time: 1m, alertname: VolstreamHeldUp, exp_alerts: [] }
      - eval_time: 4m
        alertname: VolstreamHeldUp
        exp_alerts:
          - exp_labels: { universe: u, severity: critical }
            exp_annotations: { summary: The results of u are held up }
      - { eval_time: 6m, alertname: VolstreamHeldUp, exp_alerts: [] }
