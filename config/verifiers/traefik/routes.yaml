# Traefik, admitting only requests that forward-auth approves:
#   traefik --entrypoints.web.address=:8000 --providers.file.filename=routes.yaml
http:
  routers:
    app:
      rule: PathPrefix(`/`)
      middlewares: [drop-look-alikes, basil]
      service: app

  middlewares:
    basil:
      forwardAuth:
        address: http://127.0.0.1:8220
        authRequestHeaders: [Authorization]
        # This replaces any that the client sent.
        authResponseHeaders: [X-Spiffe-Id]
        trustForwardHeader: false
        maxResponseBodySize: 4096
    # A CGI or WSGI service takes these for X-Spiffe-Id, and an empty value removes a header.
    # Traefik takes no pattern here, so names with other punctuation, such as X.Spiffe.Id, still
    # pass. Add those if your service takes them for the same header, as PHP does with dots.
    drop-look-alikes:
      headers:
        customRequestHeaders: { X_Spiffe_Id: "", X_Spiffe-Id: "", X-Spiffe_Id: "" }

  services:
    # Your own service. Let only Traefik reach it.
    app:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:8080
