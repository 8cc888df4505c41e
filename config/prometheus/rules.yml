# docs/runbook.md says what to do about each.
#
# No rule rests on increase() alone. A counter starts again with each takeover or recovery, and what it has counted by
# the next scrape is no increase. The time of the last alert is saved with the universe, so every owner gives the same.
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
          or time() - max by (universe, portfolio, confidence) (
            max_over_time(volstream_last_alert_timestamp_seconds{kind="exception", portfolio!=""}[5m])
          ) < 300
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

      - alert: VolstreamDoubtfulPrices
        expr: >
          max by (universe) (volstream_doubtful_prices) > 0
          or time() - max by (universe) (
            max_over_time(volstream_last_alert_timestamp_seconds{kind=~"spike|split"}[5m])
          ) < 300
        labels: { severity: warning }
        annotations:
          summary: "A price in {{ $labels.universe }} looks wrong"

      - alert: VolstreamPositionsRejected
        expr: >
          max by (universe, portfolio) (volstream_portfolio_positions_rejected) == 1
          or time() - max by (universe) (max_over_time(volstream_unowned_positions_timestamp_seconds[15m])) < 900
        labels: { severity: critical }
        annotations:
          summary: "A record of positions {{ with $labels.portfolio }}of {{ . }} {{ end }}in {{ $labels.universe }} was rejected"

      - alert: VolstreamCalendarEnding
        expr: >
          min by (universe, calendar) (volstream_calendar_end_timestamp_seconds) - time() < 90 * 86400
        labels: { severity: warning }
        annotations:
          summary: "The known holidays of {{ $labels.calendar }} end soon, or have ended"

      - alert: VolstreamHeldUp
        expr: >
          max by (universe) (volstream_universe_held_up) == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The results of {{ $labels.universe }} are held up"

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
          or max by (universe) (max_over_time(volstream_refit_refused_estimates[15m])) > 0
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
