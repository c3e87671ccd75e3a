# The mock Basil, the bridge and Envoy. The keys are for trying things out only.
# It needs Compose 2.17 or later.
#   docker compose up --build        the JWKS on port 8210, Envoy on port 10000
#   docker compose run --rm test     the rotation check
services:
  mock:
    build: .
    command: [mock, serve, --socket, /run/basil/basil.sock]
    volumes:
      - socket:/run/basil
    healthcheck:
      test:
        [
          CMD,
          node,
          basil-jwks-bridge.mjs,
          mock,
          mint,
          --socket,
          /run/basil/basil.sock,
          --audience,
          health,
        ]
      interval: 5s

  bridge:
    build: .
    command: [serve, --config, /etc/basil-jwks-bridge/bridge.toml]
    volumes:
      - socket:/run/basil:ro
      - ./config/deploy/compose.toml:/etc/basil-jwks-bridge/bridge.toml:ro
    ports:
      - 127.0.0.1:8210:8210
      - 127.0.0.1:10000:10000
    depends_on:
      mock: { condition: service_healthy }
    healthcheck:
      test:
        [
          CMD,
          node,
          -e,
          "fetch('http://127.0.0.1:8202/readyz').then((r) => process.exit(r.ok ? 0 : 1))",
        ]
      interval: 5s

  # The rest share the bridge's network, so the issuer's URL is the same inside and outside.
  # A restart gives the bridge a new network, so they must restart with it.
  service:
    build: .
    entrypoint: [node, -e]
    command:
      - >-
        http.createServer((request, response) =>
        response.end('welcome, ' + request.headers['x-spiffe-id'] + '\n')).listen(8080, '127.0.0.1')
    init: true
    network_mode: service:bridge
    depends_on:
      bridge: { condition: service_started, restart: true }

  envoy:
    image: envoyproxy/envoy:v1.40.2
    command: [envoy, -c, /etc/envoy/envoy.yaml, --disable-hot-restart]
    network_mode: service:bridge
    volumes:
      - ./config/verifiers/envoy/envoy.yaml:/etc/envoy/envoy.yaml:ro
    depends_on:
      bridge: { condition: service_healthy, restart: true }
      service: { condition: service_started }

  test:
    build: .
    profiles: [test]
    command: [mock, check, --socket, /run/basil/basil.sock, --url, "http://127.0.0.1:8210"]
    network_mode: service:bridge
    volumes:
      - socket:/run/basil:ro
    depends_on:
      bridge: { condition: service_healthy }

volumes:
  socket:
