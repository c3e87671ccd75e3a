# Traefik 3.7 or later, admitting only requests that forward-auth approves. Put this file in a
# folder with a link to /usr/share/basil-jwks-bridge/guards/traefik.yaml, and run:
#   traefik --providers.file.directory=FOLDER --entrypoints.web.address=:8000 \
#     --entrypoints.basil.address=127.0.0.1:8226 --entrypoints.basil.forwardedheaders.trustedips=127.0.0.1 \
#     --entrypoints.basil.transport.lifecycle.requestacceptgracetimeout=1s \
#     --entrypoints.basil.transport.lifecycle.gracetimeout=1s
# With the last two, "basil" closes just after your own entry points when Traefik stops. If yours have
# a requestAcceptGraceTimeout, make that of "basil" a second longer.
# A second site is another router, middleware and service like these.
http:
  routers:
    shop:
      rule: PathPrefix(`/`)
      # Put your own middlewares after these.
      middlewares: [basil-guards, shop]
      service: shop
  middlewares:
    shop:
      forwardAuth:
        address: http://127.0.0.1:8226/shop
        authResponseHeaders: [X-Spiffe-Id]
  services:
    shop:
      loadBalancer: { servers: [{ url: "http://127.0.0.1:8080" }] }
