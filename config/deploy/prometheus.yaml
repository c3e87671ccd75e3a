# Prometheus, with the scrape jobs that alerts.yaml expects.
rule_files: [alerts.yaml]

# With Prometheus' default of a minute for each, an alert would come two minutes later.
global: { scrape_interval: 15s, evaluation_interval: 15s }

scrape_configs:
  - job_name: basil-jwks-bridge
    # The bridge.admin-listen of each bridge.
    static_configs:
      - targets: ["127.0.0.1:8202"]

  - job_name: basil-jwks-bridge-forward-auth
    # The admin-listen of each forward-auth that you run, such as "127.0.0.1:8223" for the packaged
    # unit and "127.0.0.1:8225" for its backup.
    static_configs:
      - targets: []
