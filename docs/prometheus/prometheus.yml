global:
  scrape_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: flexpact
    static_configs:
      - targets: ["127.0.0.1:9714"]
