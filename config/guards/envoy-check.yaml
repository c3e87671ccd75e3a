# Asks forward-auth. A virtual host that names no site asks for one that cannot exist, and so is shut.
resources:
  - "@type": type.googleapis.com/envoy.config.core.v3.TypedExtensionConfig
    name: basil-check
    typed_config:
      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
      status_on_error: { code: ServiceUnavailable }
      http_service:
        path_prefix: /no.site
        server_uri: { uri: basil, cluster: basil-forward-auth, timeout: 11s }
