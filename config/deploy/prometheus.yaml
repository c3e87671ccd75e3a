# Prometheus, with the scrape job that alerts.yaml expects.
rule_files: [alerts.yaml]

scrape_configs:
  - job_name: basil-jwks-bridge
    # The bridge.admin-listen of each bridge.
    static_configs:
      - targets: ["127.0.0.1:8202"]
