# Envoy, admitting only requests that forward-auth approves: envoy -c ext-authz.yaml
# In the rules file, the site needs source = "request-line".
node: { id: gateway, cluster: gateway }
dynamic_resources:
  cds_config:
    path_config_source: { path: /usr/share/basil-jwks-bridge/guards/envoy-cluster.yaml }
static_resources:
  listeners:
    - address: { socket_address: { address: 0.0.0.0, port_value: 8000 } }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: ingress
                upgrade_configs: [{ upgrade_type: websocket }]
                route_config:
                  virtual_hosts:
                    # A second site is another virtual host like this one.
                    - name: shop
                      domains: ["*"]
                      routes:
                        - match: { prefix: / }
                          route: { cluster: service }
                      typed_per_filter_config:
                        basil-check:
                          "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                          check_settings:
                            http_service:
                              path_prefix: /shop
                              server_uri: { uri: basil, cluster: basil-forward-auth, timeout: 11s }
                              authorization_response:
                                allowed_upstream_headers: { patterns: [{ exact: x-spiffe-id }] }
                http_filters:
                  # Put your own filters after these two.
                  - name: basil-headers
                    config_discovery:
                      config_source:
                        path_config_source:
                          path: /usr/share/basil-jwks-bridge/guards/envoy-headers.yaml
                      type_urls:
                        - type.googleapis.com/envoy.extensions.filters.http.header_mutation.v3.HeaderMutation
                  - name: basil-check
                    config_discovery:
                      config_source:
                        path_config_source:
                          path: /usr/share/basil-jwks-bridge/guards/envoy-check.yaml
                      type_urls:
                        - type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
  clusters:
    - name: service
      load_assignment:
        cluster_name: service
        endpoints:
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 8080 } } }
