// "Test your own gateway" in docs/verifiers.md, as typed, on a real Basil.
import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { startForwardAuth } from '../../support/forward-auth.js';
import { startEnvoy, startGatewayJs } from '../../support/gateways.js';
import { blocksOf } from '../../support/pages.js';
import { httpServer, serveProcess, tempSocket } from '../../support/setup.js';
import { sectionOf, workloadHost } from '../live/public-host.js';
import { stackWith } from '../live/setup.js';
import { ISSUER, labelsFor } from '../live/stack.js';
import { BUSY_SITES } from './busy-sites.js';
import { launchProxy } from './proxies.js';
import { startService } from './services.js';
import { apacheWith, UNGUARDED } from './stacks.js';

const SECTION = sectionOf('verifiers.md', 'Test your own gateway');
const [[SNIPPET, IN_OUTAGE], [SOUND, SHUT]] = [blocksOf(SECTION, 'sh'), blocksOf(SECTION, 'text')];

const GATEWAY_PORT = 8000;

async function outputAgainst(start, context, iss = 'spiffe://example.org', name = 'signer') {
  const stack = await stackWith([{ name, alg: 'RS256', labels: labelsFor(iss) }]);
  const host = await workloadHost(stack);
  await host.offer(GATEWAY_PORT, await start(stack.socket, context, iss));
  return host.shell(SNIPPET);
}

const gatewayJs = async (socket) => startGatewayJs((await serveProcess(socket)).jwks);

test('it passes gateway.js', async () => {
  expect(await outputAgainst(gatewayJs)).toBe(SOUND);
});

test('it passes Apache, and says that a static page cannot show the header', async (context) => {
  const output = await outputAgainst(apacheWith('oauth2'), context);
  expect(output).toBe(SOUND.replace('ignored', 'untested'));
});

const { busy } = BUSY_SITES.nginx;
const withoutLine = (line) => ({ [line]: '' });

test.for([
  ['passes the recipe', {}, SOUND + SHUT],
  ['finds a cached verdict', withoutLine('proxy_cache off;'), 'no token: admitted\n'],
  [
    "finds the client's header",
    withoutLine('proxy_set_header X-Spiffe-Id $spiffe_id;'),
    'own header: FAILED\n',
  ],
  [
    'finds another spelling of it',
    withoutLine('proxy_set_header X_Spiffe_Id "";'),
    'own header: FAILED\n',
  ],
  [
    'finds an error page that opens',
    withoutLine('error_page 418 /unused;'),
    `${SOUND}outage: FAILED\n`,
  ],
])('in a busy nginx, it %s', async ([, change, expected]) => {
  const stack = await stackWith([{ name: 'signer', alg: 'ES256' }]);
  const auth = await startForwardAuth((await serveProcess(stack.socket)).jwks);
  const service = (await startService()).url;
  const proxy = await launchProxy('nginx', {
    auth: auth.url,
    service,
    changes: [busy, change],
  });
  const host = await workloadHost(stack);
  await host.offer(GATEWAY_PORT, proxy.url);
  const stop = `kill -KILL ${auth.child.pid}; while [ -e /proc/${auth.child.pid} ]; do sleep 0.05; done\n`;
  expect(await host.shell(SNIPPET + stop + IN_OUTAGE)).toContain(expected);
});

test.for([
  ['spiffe://example.org', '"iss:spiffe":"//example.org"'],
  [ISSUER, '"iss:https":"//keys.example.org"'],
])('it fails an Apache without its guard, which expects %s', async ([iss, claim], context) => {
  const output = await outputAgainst(apacheWith('oauth2', UNGUARDED.oauth2), context, iss);
  expect(output).toContain('genuine: admitted\n');
  expect(output).toContain(`FAILED, admitted: {"aud":"api",${claim}}\n`);
});

test('it fails an Envoy that does not check iss', async () => {
  const changes = { 'issuer: spiffe://example.org': '' };
  const output = await outputAgainst(async (socket) =>
    startEnvoy((await serveProcess(socket)).url, changes),
  );
  expect(output).toContain('FAILED, admitted: {"aud":"api"}\n');
});

test("it sends only the caller's own sub, and takes no error for a rejection", async () => {
  const tokens = [];
  const output = await outputAgainst(() =>
    httpServer(({ headers }, response) => {
      if (headers.authorization) tokens.push(decodeJwt(headers.authorization.split(' ')[1]));
      response.writeHead(503).end();
    }),
  );
  expect(new Set(tokens.map(({ sub }) => sub))).toEqual(new Set(['spiffe://example.org/web']));
  expect(tokens).toContainEqual(expect.objectContaining({ 'i\u017fs': 'spiffe://example.org' }));
  expect(output).not.toContain('rejected');
});

test('it passes no gateway when KEY is wrong', async (context) => {
  const output = await outputAgainst(gatewayJs, context, undefined, 'another');
  expect(output).toBe(SOUND.replace('forged: rejected', 'error: KEY must name the issuer key'));
});

test('with no token to send, it gives no verdict', async () => {
  const host = await workloadHost({ socket: tempSocket() });
  expect(await host.shell(SNIPPET)).toBe('');
});
