# Prometheus in the cluster, with the scrape job that alerts.yaml expects. It finds every pod of
# kubernetes.yaml, ready or not, and must be allowed to list and watch the pods of that namespace.
# Debian's build of Prometheus lacks this kind of discovery.
rule_files: [alerts.yaml]

scrape_configs:
  - job_name: basil-jwks-bridge
    kubernetes_sd_configs:
      - role: pod
        namespaces: { names: [basil-jwks-bridge] }
    relabel_configs:
      - { action: keep, source_labels: [__meta_kubernetes_pod_container_port_name], regex: admin }
