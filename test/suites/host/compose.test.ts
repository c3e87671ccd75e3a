import { expect, test } from 'vitest';
import { blocksOf, readPage, sectionOf } from '../../support/pages.js';
import { BASE_IMAGES, bootGuest } from './guest.js';

const MINT = `docker compose exec -T mock node basil-jwks-bridge.mjs \\
  mint --socket /run/basil/basil.sock --audience api`;
const CALL = 'curl -sS http://127.0.0.1:10000';
const RULES = `url = "http://127.0.0.1:8210/jwks.json"
iss = "spiffe://example.org"
listen = "127.0.0.1:8222"
sites.shop = { source = "request-line", routes = { "/*" = "api" } }
rules.api = { audience = "api", allow = ["spiffe://example.org/*"] }`;
const WELCOME = 'welcome, spiffe://example.org/workload\n';

test('Compose brings up a gateway that admits a token, also after a restart of the bridge', async () => {
  const { type, until, follow } = await bootGuest();
  await type(BASE_IMAGES);
  const [output] = await follow(sectionOf(readPage('install.md'), 'Docker Compose'));
  expect(output).toContain('token A is rejected');

  await type(`TOKEN=$(${MINT})`);
  const admitted = () => until(`${CALL} --fail -H "Authorization: Bearer $TOKEN"`);
  expect(await admitted()).toBe(WELCOME);
  expect(await type(CALL)).toBe('Jwt is missing');

  // forward-auth in a proxy's network. The proxy joins that of the bridge and the service.
  const section = sectionOf(readPage('proxies.md'), 'In containers');
  await type(`docker tag $(docker compose images --quiet bridge) basil-jwks-bridge
    mkdir proxy rules && cp config/verifiers/envoy/ext-authz.yaml proxy
    printf 'FROM stand-in/envoy\\nCOPY ext-authz.yaml /\\n%s' '${blocksOf(section, 'dockerfile')}' > proxy/Dockerfile
    docker build --tag proxy proxy
    BRIDGE=$(docker compose ps --quiet bridge)
    docker run --detach --name proxy --network container:$BRIDGE proxy envoy -c /ext-authz.yaml --disable-hot-restart
    PROXY=$(docker inspect --format '{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}' $BRIDGE):8000
    printf '%s' '${RULES}' > rules/forward-auth.toml`);
  await follow(section);
  expect(await until(`curl -sS --fail -H "Authorization: Bearer $TOKEN" $PROXY`)).toBe(WELCOME);
  expect(await type('curl -sS $PROXY')).toBe('a valid bearer token is needed\n');
  await type('docker rm --force forward-auth proxy');

  await type('docker compose restart bridge');
  expect(await admitted()).toBe(WELCOME);
  await type('docker compose down --volumes');
});
