# Link this into the folder of Traefik's file provider.
http:
  middlewares:
    # An empty value removes a header.
    basil-guards:
      headers:
        customRequestHeaders:
          # With trustForwardHeader, a client's own would be judged.
          X-Forwarded-Method: ""
          X-Forwarded-Uri: ""
          # Without this a service may not upgrade to h2c, after which requests would pass unchecked.
          Http2-Settings: ""
          # The caller, and the headers with which some frameworks replace the method or the path. A CGI,
          # WSGI or PHP service takes "_" or "." for "-". Traefik takes no pattern, so X~Spiffe~Id passes.
          {{- $marks := list "-" "_" "." }}{{ range $a := $marks }}{{ range $b := $marks }}
          X{{ $a }}Spiffe{{ $b }}Id: ""
          X{{ $a }}Original{{ $b }}URL: ""
          X{{ $a }}Rewrite{{ $b }}URL: ""
          X{{ $a }}Method{{ $b }}Override: ""
          X{{ $a }}HTTP{{ $b }}Method: ""
          {{- range $c := $marks }}
          X{{ $a }}HTTP{{ $b }}Method{{ $c }}Override: ""
          {{- end }}{{ end }}{{ end }}

  # forwardAuth has one address and a fixed timeout of 30 s. So it asks this router, on an entry
  # point of Traefik's own, which can give up sooner and ask the backup.
  routers:
    basil-forward-auth:
      entryPoints: [basil]
      rule: PathPrefix(`/`)
      # The highest there is, or a router of yours that names no entry point could answer the check.
      priority: 9223372036854774807
      service: basil-forward-auth
      observability: { accessLogs: false }
  services:
    basil-forward-auth:
      failover: { service: basil-first, fallback: basil-backup, errors: { status: ["502-504"] } }
    basil-first:
      loadBalancer: { serversTransport: basil, servers: [{ url: "http://127.0.0.1:8222" }] }
    basil-backup:
      loadBalancer: { serversTransport: basil, servers: [{ url: "http://127.0.0.1:8224" }] }
  serversTransports:
    basil:
      # With the default of two, most verdicts would need a new connection.
      maxIdleConnsPerHost: 200
      # A connect that meets a full backlog is retried after 1 s. forward-auth may wait 4.2 s for keys.
      forwardingTimeouts: { dialTimeout: 2s, responseHeaderTimeout: 5s }
