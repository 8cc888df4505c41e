# docs/runbook.md says what to do about each.
groups:
  - name: volstream
    rules:
      - alert: VolstreamLimitBreach
        expr: >
          max by (universe, portfolio, measure, confidence, limit) (volstream_portfolio_limit_state) == 2
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.portfolio }} in {{ $labels.universe }} is beyond its {{ $labels.measure }} limit of {{ $labels.limit }}"

      - alert: VolstreamVarException
        expr: >
          sum by (universe, portfolio, confidence) (increase(volstream_exception_alerts_total[5m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.portfolio }} in {{ $labels.universe }} lost more than its VaR at {{ $labels.confidence }}"

      - alert: VolstreamRedTrafficLight
        expr: >
          max by (universe, portfolio, confidence) (volstream_portfolio_traffic_light) == 2
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.portfolio }} in {{ $labels.universe }} has had too many exceptions at {{ $labels.confidence }}"

      - alert: VolstreamStalePrices
        expr: >
          max by (universe) (volstream_feed_silent) == 1
          or max by (universe) (volstream_stale_prices) > 0
          or max by (universe) (volstream_portfolio_status{status=~"stale|nonpositive"}) == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Figures in {{ $labels.universe }} rest on stale prices"

      - alert: VolstreamCalendarEnding
        expr: >
          min by (universe, calendar) (volstream_calendar_end_timestamp_seconds) - time() < 90 * 86400
        labels: { severity: warning }
        annotations:
          summary: "The known holidays of {{ $labels.calendar }} end soon, or have ended"

      - alert: VolstreamInputLag
        expr: >
          max by (universe) (volstream_input_lag_records) > 10000
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.universe }} is {{ $value }} records behind its input"

      - alert: VolstreamRefitsFailing
        expr: >
          max by (universe) (volstream_assets{status="fallback"}) > 0
          or sum by (universe) (increase(volstream_refits_total{outcome!="accepted"}[15m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Refits in {{ $labels.universe }} are being refused"

      - alert: VolstreamUniverseWithoutOwner
        expr: >
          max by (universe) (volstream_universe_configured)
          unless max by (universe) (volstream_universe_up) == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No worker is running {{ $labels.universe }}"

      - alert: VolstreamEngineDown
        expr: >
          up{job="volstream"} == 0
          or absent(up{job="volstream"})
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "A worker does not answer"
