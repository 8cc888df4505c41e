route:
  receiver: desk
  group_by: [alertname, universe, portfolio]
  group_wait: 5s
  group_interval: 1m
  repeat_interval: 4h

receivers:
  - name: desk
    webhook_configs:
      - url: http://host.docker.internal:8080/alerts  # put your own here
        send_resolved: true
