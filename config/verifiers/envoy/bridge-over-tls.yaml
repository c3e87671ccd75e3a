# For a bridge with TLS on, put this in place of the cluster "bridge" at the end of envoy.yaml, indented
# as that is. Change the uri under remote_jwks to https://keys.example.org:8210/jwks.json.
- name: bridge
  connect_timeout: 1s
  type: STRICT_DNS
  load_assignment:
    cluster_name: bridge
    endpoints:
      - lb_endpoints:
          - endpoint:
              address:
                socket_address: { address: keys.example.org, port_value: 8210 }
  transport_socket:
    name: envoy.transport_sockets.tls
    typed_config:
      "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext
      sni: keys.example.org
      common_tls_context:
        # By default Envoy stops at TLS 1.2, where it takes no P-384 certificate. It takes no P-521
        # or Ed25519 certificate either way.
        tls_params: { tls_maximum_protocol_version: TLSv1_3 }
        # Both must stay. Without the first Envoy takes any certificate, and without the second
        # it takes one for any name.
        validation_context:
          trusted_ca: { filename: /etc/ssl/certs/ca-certificates.crt }
          match_typed_subject_alt_names:
            - { san_type: DNS, matcher: { exact: keys.example.org } }
