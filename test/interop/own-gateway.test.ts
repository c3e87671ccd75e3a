// "Test your own gateway" in docs/verifiers.md, as typed, on a real Basil.
import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { sectionOf, workloadHost } from '../live/public-host.js';
import { stackWith } from '../live/setup.js';
import { ISSUER, labelsFor } from '../live/stack.js';
import { startEnvoy, startGatewayJs } from '../support/gateways.js';
import { blocksOf } from '../support/pages.js';
import { httpServer, serveProcess, tempSocket } from '../support/setup.js';
import { apacheWith, UNGUARDED } from './stacks.js';

const SECTION = sectionOf('verifiers.md', 'Test your own gateway');
const [[SNIPPET], [SOUND]] = [blocksOf(SECTION, 'sh'), blocksOf(SECTION, 'text')];

async function outputAgainst(start, context, iss = 'spiffe://example.org', name = 'signer') {
  const stack = await stackWith([{ name, alg: 'RS256', labels: labelsFor(iss) }]);
  const host = await workloadHost(stack);
  await host.offer(8080, await start(stack.socket, context, iss));
  return host.shell(SNIPPET);
}

const gatewayJs = async (socket) => startGatewayJs((await serveProcess(socket)).jwks);

test.for([
  ['gateway.js', gatewayJs],
  ['Apache', apacheWith('oauth2')],
])('it passes %s', async ([, start], context) => {
  expect(await outputAgainst(start, context)).toBe(SOUND);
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
      tokens.push(decodeJwt(headers.authorization.split(' ')[1]));
      response.writeHead(503).end();
    }),
  );
  expect(new Set(tokens.map(({ sub }) => sub))).toEqual(new Set(['spiffe://example.org/web']));
  expect(tokens).toContainEqual(expect.objectContaining({ 'i\u017fs': 'spiffe://example.org' }));
  expect(output).not.toContain('rejected');
});

test('it passes no gateway when KEY is wrong', async (context) => {
  const output = await outputAgainst(gatewayJs, context, undefined, 'another');
  expect(output).toBe('genuine: admitted\nerror: KEY must name the issuer key\n');
});

test('with no token to send, it gives no verdict', async () => {
  const host = await workloadHost({ socket: tempSocket() });
  expect(await host.shell(SNIPPET)).toBe('');
});
