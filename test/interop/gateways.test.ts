// What the service behind each gateway learns of the caller, with a real Basil's token.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { fetchJwtSvid } from '../../src/workload/mint.js';
import { startStack } from '../live/stack.js';
import { echoService, startEnvoy } from '../support/gateways.js';
import { connect, request, statusOf } from '../support/http.js';
import { serveProcess } from '../support/setup.js';
import { PROXIES, startProxy } from './proxies.js';
import { apacheWith } from './stacks.js';

const [WEB, ADMIN] = ['spiffe://example.org/web', 'spiffe://example.org/admin'];

let stack = {};
beforeAll(async () => {
  stack = await startStack([{ name: 'signer', alg: 'ES256' }]);
});
afterAll(() => stack.stop?.());
const bearer = async () => `Bearer ${await fetchJwtSvid(stack.socket, 'api')}`;

const apache = (module) => async (context) => {
  const load = ['proxy', 'proxy_http'].map(
    (name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`,
  );
  const passOn = `${load.join('\n')}\nProxyPass / ${await echoService()}/\n<Location />`;
  return apacheWith(module, { '<Location />': passOn })(stack.socket, context);
};

/** Each has the caller's header, how it starts, and the marks that it drops in place of a hyphen. */
const GATEWAYS = [
  ...PROXIES.map((name) => [
    name,
    'X-Spiffe-Id',
    async () => (await startProxy(name, stack.socket)).url,
    name === 'Traefik' ? '-_' : '-_.~',
  ]),
  ['Envoy', 'X-Spiffe-Id', async () => startEnvoy((await serveProcess(stack.socket)).url), '-_.~'],
  ['Apache', 'OAUTH2_CLAIM_sub', apache('oauth2'), '-_'],
  ['Apache with mod_auth_openidc', 'OIDC_CLAIM_sub', apache('auth_openidc'), '-_'],
];

const asVariable = (name) => name.toUpperCase().replace(/[^A-Z\d]/g, '_');

test.for(GATEWAYS)(
  'through %s, a client can neither supply nor remove %s',
  async ([, header, start, marks], context) => {
    const [url, authorization] = [await start(context), await bearer()];
    const [a, b, c] = header.split(/[-_]/);
    const names = [...marks]
      .flatMap((first) => [...marks].map((second) => a + first + b + second + c))
      .flatMap((name) => [name, name.toUpperCase(), name.toLowerCase()]);
    const attempts = [
      '',
      ...names.flatMap((name) => [`${name}: ${ADMIN}\r\n`, `${name}: ${ADMIN}\r\n`.repeat(2)]),
      ...[
        header,
        header.toLowerCase(),
        `keep-alive, ${header}`,
        `te,${header.toUpperCase()}\r\nTE: trailers`,
        `te\r\nConnection: ${header}`,
      ].map((list) => `Connection: ${list}\r\n`),
    ];
    for (const lines of attempts) {
      const client = await connect(url);
      client.socket.write(
        `GET /welcome HTTP/1.1\r\nHost: a\r\nAuthorization: ${authorization}\r\n${lines}\r\n`,
      );
      await expect
        .poll(() => client.received, { interval: 2, message: lines })
        .toMatch(/^HTTP\/1.1 200.*\]\]/s);
      client.socket.destroy();
      const seen = JSON.parse(/\[\[.*\]\]/.exec(client.received)[0]);
      const valuesOf = (wanted) =>
        seen.filter(([name]) => asVariable(name) === asVariable(wanted)).map(([, value]) => value);
      expect(valuesOf(header), lines).toEqual([WEB]);
      expect(asVariable(valuesOf('connection').join()), lines).not.toContain(asVariable(header));
    }
    expect(await statusOf(url, { headers: { [header]: ADMIN } })).toBe(401);
  },
);

describe.each(PROXIES)('%s', (name) => {
  test('passes a body on, asks for a token, and admits nobody while forward-auth is down', async () => {
    const { url, auth } = await startProxy(name, stack.socket);
    const headers = { authorization: await bearer() };
    for (let count = 0; count < 3; count++) {
      const answer = await fetch(`${url}/a?b`, { method: 'POST', headers, body: 'x'.repeat(5000) });
      expect([answer.status, await answer.text()]).toEqual([200, expect.stringContaining(WEB)]);
    }
    expect((await request(url)).headers['www-authenticate']).toBe('Bearer');
    await auth.stop();
    expect(await statusOf(url, { headers })).toBeGreaterThanOrEqual(500);
  });

  test('answers 403 to a caller whom --allow leaves out', async () => {
    const { url } = await startProxy(name, stack.socket, { allow: ADMIN });
    expect(await statusOf(url, { headers: { authorization: await bearer() } })).toBe(403);
  });
});
