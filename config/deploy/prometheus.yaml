# Prometheus, with the scrape job that alerts.yaml expects. Keep the kind of targets that you have.
rule_files: [alerts.yaml]

scrape_configs:
  - job_name: basil-jwks-bridge
    # On hosts: the bridge.admin-listen of each bridge.
    static_configs:
      - targets: ["127.0.0.1:8202"]
    # In Kubernetes: every pod of kubernetes.yaml, ready or not. Prometheus must be allowed to list
    # and watch the pods of that namespace.
    kubernetes_sd_configs:
      - role: pod
        namespaces: { names: [basil-jwks-bridge] }
    relabel_configs:
      - { action: drop, source_labels: [__meta_kubernetes_pod_container_port_name], regex: https }
