# Prometheus rules for a monitor that is scraped as the job "ted-stream". Name this file under rule_files.
groups:
  - name: ted-stream
    rules:
      - alert: TedStreamDown
        expr: up{job="ted-stream"} == 0 or absent(up{job="ted-stream"})
        for: 2m
        labels: {severity: page}
        annotations: {summary: The monitor does not answer.}
      - alert: TedStreamUnhealthy
        expr: ted_stream_healthy == 0
        for: 2m
        labels: {severity: page}
        annotations: {summary: "The feed is down, no tick counts, or the estimates are behind. /healthz says which."}
      - alert: TedStreamClockAhead
        expr: ted_stream_feed_lag_seconds < -60
        for: 2m
        labels: {severity: page}
        annotations: {summary: The feed's clock is ahead of this machine's. The state may need ted-stream rewind.}
      - alert: TedStreamDroppingTicks
        expr: >-
          sum without (kind) (rate(ted_stream_feed_events_total{kind=~"late|wild|malformed"}[15m]))
          > 0.01 * sum without (kind) (rate(ted_stream_feed_events_total{kind="ticks"}[15m]))
        for: 15m
        labels: {severity: ticket}
        annotations: {summary: "Over 1% of ticks are late, wild or malformed."}
      - alert: TedStreamStaleSymbols
        expr: ted_stream_stale_symbols > 0
        for: 1d
        labels: {severity: ticket}
        annotations: {summary: "Symbols have been stale for a day. If they are delisted, drop them with --update-symbols."}
      - alert: TedStreamAlertsUndelivered
        expr: ted_stream_webhook_waiting > 0
        for: 30m
        labels: {severity: ticket}
        annotations: {summary: Alerts are waiting for the webhook.}
