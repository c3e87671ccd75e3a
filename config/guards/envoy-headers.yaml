# Drops a client's own x-spiffe-id, and the headers with which some frameworks replace the method
# or the path. A CGI or WSGI service takes X_Spiffe_Id and the like for the same header.
resources:
  - "@type": type.googleapis.com/envoy.config.core.v3.TypedExtensionConfig
    name: basil-headers
    typed_config:
      "@type": type.googleapis.com/envoy.extensions.filters.http.header_mutation.v3.HeaderMutation
      mutations:
        request_mutations: &drop
          - remove_on_match: { key_matcher: { safe_regex: { regex: x.spiffe.id } } }
          - remove_on_match: { key_matcher: { safe_regex: { regex: x.http.method } } }
          - remove_on_match: { key_matcher: { safe_regex: { regex: "x.(http.)?method.override" } } }
          - remove_on_match: { key_matcher: { safe_regex: { regex: x.(original|rewrite).url } } }
        request_trailers_mutations: *drop
