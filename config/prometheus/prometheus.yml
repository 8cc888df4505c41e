global:
  scrape_interval: 5s

scrape_configs:
  - job_name: volstream
    static_configs:
      - targets: ["engine:9108"]
