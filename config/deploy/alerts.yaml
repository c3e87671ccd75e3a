# Prometheus alert rules. They expect the scrape jobs of prometheus.yaml.
groups:
  - name: basil-jwks-bridge
    rules:
      - alert: JwksBridgeDown
        expr: up{job="basil-jwks-bridge"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The bridge at {{ $labels.instance }} cannot be scraped."

      - alert: JwksBridgeAbsent
        # A target that service discovery has dropped has no "up" that could be 0.
        expr: absent(up{job="basil-jwks-bridge"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Prometheus finds no bridge to scrape."

      - alert: JwksBridgeReplicaLost
        # By count, since a rolling update changes each instance's address.
        expr: count(up{job="basil-jwks-bridge"}) < count(up{job="basil-jwks-bridge"} offset 30m)
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Prometheus finds fewer bridges than half an hour ago."

      - alert: JwksBridgeRestarting
        # The unit starts it again within a second, so a scrape seldom finds it down.
        expr: changes(process_start_time_seconds{job="basil-jwks-bridge"}[15m]) > 2
        labels: { severity: warning }
        annotations:
          summary: "The bridge at {{ $labels.instance }} has restarted {{ $value }} times in 15 minutes."

      - alert: JwksBridgeCallsFailing
        # Retries hide these from verifiers. One short outage leaves the window before it fires.
        expr: >-
          sum by (instance) (rate(basil_jwks_bridge_basil_calls_total{outcome!~"ok|cancelled"}[5m]))
          / sum by (instance) (rate(basil_jwks_bridge_basil_calls_total{outcome!="cancelled"}[5m]))
          > 0.01
        for: 8m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of the calls from {{ $labels.instance }} to Basil fail."

      - alert: JwksBridgeRefusingRequests
        expr: sum by (instance) (rate(basil_jwks_bridge_requests_total{status="503"}[2m])) > 0
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: "Verifiers get 503 from {{ $labels.instance }}. Its log has the cause and the fix."

      - alert: JwksBridgeNoKeys
        # An idle bridge calls Basil every 30 s. Before its first call it has no keys, which is no fault.
        expr: >-
          basil_jwks_bridge_keys_published == 0
          and basil_jwks_bridge_basil_call_duration_seconds_count > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "When {{ $labels.instance }} last asked Basil, it got no keys to publish."

      - alert: JwksBridgeServingStaleKeys
        expr: rate(basil_jwks_bridge_stale_answers_total[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is bridging an outage of Basil with old keys."

      - alert: JwksBridgeUntrustedSocket
        expr: rate(basil_jwks_bridge_basil_calls_total{outcome="socket_untrusted"}[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "Basil's socket on {{ $labels.instance }} belongs to the wrong user."

      - alert: JwksBridgeCertificateExpiring
        # From 14 days before it expires, or a quarter of its lifetime if that is less.
        expr: basil_jwks_bridge_certificate_renewal_due_timestamp_seconds < time()
        labels: { severity: warning }
        annotations:
          summary: "The certificate of {{ $labels.instance }} expires soon, and has not been renewed."

  - name: basil-jwks-bridge-forward-auth
    rules:
      - alert: ForwardAuthDown
        expr: up{job="basil-jwks-bridge-forward-auth"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "forward-auth at {{ $labels.instance }} cannot be scraped."

      - alert: ForwardAuthNoKeys
        # It uses no keys that are older.
        expr: basil_jwks_bridge_keys_age_seconds > 5
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "forward-auth at {{ $labels.instance }} admits nobody: its url gives no answer, or a key set with no usable key. Its log says which."

      - alert: ForwardAuthCannotJudge
        expr: >-
          sum by (instance, outcome)
          (rate(basil_jwks_bridge_verdicts_total{outcome=~"keys_unavailable|unknown_rule|no_target"}[2m])) > 0
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: "Requests fail at {{ $labels.instance }} with {{ $labels.outcome }}. Its log has the cause."

      - alert: ForwardAuthReloadRefused
        expr: basil_jwks_bridge_config_applied == 0
        labels: { severity: warning }
        annotations:
          summary: "forward-auth at {{ $labels.instance }} refused its changed file, and has the old rules."
