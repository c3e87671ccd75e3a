# The two instances of forward-auth. The backup is asked if the first is down, frozen or without keys.
resources:
  - "@type": type.googleapis.com/envoy.config.cluster.v3.Cluster
    name: basil-forward-auth
    # A connect that meets a full backlog is retried after 1 s.
    connect_timeout: 2s
    # While the first is frozen, 5 s of requests wait for it. The defaults allow 1,024, and 3 retries.
    circuit_breakers:
      thresholds:
        - max_connections: 16384
          max_pending_requests: 16384
          max_requests: 16384
          max_retries: 16384
    load_assignment:
      cluster_name: basil-forward-auth
      endpoints:
        - lb_endpoints:
            - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 8222 } } }
        - priority: 1
          lb_endpoints:
            - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 8224 } } }
    typed_extension_protocol_options:
      envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
        "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
        explicit_http_config: { http_protocol_options: {} }
        # forward-auth may wait 4.2 s for keys, and closes a connection that is idle for 180 s.
        common_http_protocol_options: { max_stream_duration: 5s, idle_timeout: 60s }
        retry_policy:
          retry_on: gateway-error,reset
          retry_priority:
            name: envoy.retry_priorities.previous_priorities
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.retry.priority.previous_priorities.v3.PreviousPrioritiesConfig
              update_frequency: 1
