// Generated messages, valid and broken, sent to the built bridge. It must go on answering.
import { once } from 'node:events';
import { createServer } from 'node:http2';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { ca, writeCertificate } from '../../support/certificates.js';
import { connect, H2_PREFACE, h2Frame, h2Request, request, statusOf } from '../../support/http.js';
import {
  MODES,
  mockBasil,
  runs,
  SEEDED,
  serveProcess,
  tempDir,
  tempSocket,
} from '../../support/setup.js';

const SETTINGS = {
  'admin-listen': '127.0.0.1:0',
  'log-level': 'debug',
  'max-fetches-per-sec': 10_000,
};
const pick = fc.constantFrom;
const latin1 = (bytes) => Buffer.from(bytes).toString('latin1');
const noise = fc.uint8Array({ maxLength: 40 }).map(latin1);
const mostly = (usual) => fc.oneof({ arbitrary: usual, weight: 7 }, noise);

/** One in four has a piece cut out or replaced. */
const damaged = (message) =>
  fc
    .tuple(message, fc.nat(3), fc.nat(300), fc.nat(8), noise)
    .map(([text, roll, at, cut, inserted]) =>
      roll > 0
        ? text
        : text.slice(0, at % (text.length + 1)) +
          inserted +
          text.slice((at % (text.length + 1)) + cut),
    );

const method = mostly(pick('GET', 'GET', 'GET', 'HEAD', 'OPTIONS', 'POST', 'TRACE', 'CONNECT'));
const target = mostly(
  pick(
    '/jwks.json',
    '/jwks.json',
    '/readyz',
    '/metrics',
    '/trust-domains/%ff/jwks.json',
    '/.well-known/openid-configuration',
    '*',
    '/%',
    '/a/%2e%2e/b',
    'http://[/jwks.json',
    'a:1',
  ),
);
const header = fc.oneof(
  pick(
    ['connection', 'upgrade'],
    ['upgrade', 'websocket'],
    ['expect', '100-continue'],
    ['content-length', '3'],
    ['transfer-encoding', 'chunked'],
    ['access-control-request-method', 'GET'],
    ['origin', 'null'],
  ),
  fc.tuple(
    mostly(pick('host', 'if-none-match', 'access-control-request-headers', '__proto__')),
    mostly(fc.string()),
  ),
);
const headers = fc.array(header, { maxLength: 5 });

const http1 = fc
  .tuple(
    method,
    target,
    pick('1.1', '1.1', '1.0', '2.0'),
    headers,
    pick('', '', 'abc', '0\r\n\r\n'),
  )
  .map(([verb, path, version, fields, body]) => {
    const lines = fields.map(([name, value]) => `${name}: ${value}\r\n`).join('');
    return `${verb} ${path} HTTP/${version}\r\n${lines}\r\n${body}`;
  });
const http1Stream = damaged(
  fc.array(http1, { minLength: 1, maxLength: 3 }).map((all) => all.join('')),
);

const http2 = fc.oneof(
  fc.tuple(method, target, headers, pick(5, 5, 4)).map(
    ([verb, path, fields, flags]) =>
      (stream) =>
        h2Request({ ':method': verb, ':path': path, ...Object.fromEntries(fields) }, stream, flags),
  ),
  fc.constant((stream) => h2Request({}, stream)),
  fc.constant((stream) => h2Request({}, stream) + h2Frame(3, 0, stream, '\0\0\0\x08')),
  fc.tuple(fc.nat(10), fc.nat(255), fc.nat(3), noise).map((frame) => () => h2Frame(...frame)),
);
const http2Stream = damaged(
  fc
    .array(http2, { minLength: 1, maxLength: 4 })
    .map((frames) => H2_PREFACE + frames.map((frame, index) => frame(index * 2 + 1)).join('')),
);

function expectUnharmed(bridge) {
  expect([bridge.code, bridge.stderr]).toEqual([undefined, '']);
  expect(bridge.stdout).not.toContain('a request failed');
}

test.each([
  ['HTTP/1.1', 'http/1.1', false, http1Stream],
  ['HTTP/1.1 over TLS', 'http/1.1', true, http1Stream],
  ['HTTP/2', 'h2', true, http2Stream],
])('no %s input ends the bridge', async (_name, protocol, secure, messages) => {
  const mock = await mockBasil();
  const jwks = {
    issuer: 'https://keys.example',
    ...(secure && { tls: writeCertificate(tempDir()) }),
  };
  const bridge = await serveProcess(mock.socket, SETTINGS, jwks);
  const urls = secure ? pick(bridge.url) : pick(bridge.url, bridge.admin);
  await fc.assert(
    fc.asyncProperty(urls, messages, fc.nat(3), async (url, message, roll) => {
      const { socket, closed } = await connect(url, protocol);
      if (roll === 0) socket.write(message, 'latin1', () => socket.destroy());
      else socket.end(message, 'latin1');
      // After a message that breaks off, the bridge may wait for its time limit.
      await Promise.race([closed, sleep(25)]);
      socket.destroy();
    }),
    { ...SEEDED, numRuns: runs(250), endOnFailure: true },
  );
  expect((await request(bridge.jwks, { ca })).body).toEqual(mock.bundle());
  expectUnharmed(bridge);
  expect(bridge.stdout.match(/"status":200/g).length).toBeGreaterThan(runs(5));
  expect(bridge.stdout).toContain('request refused');
});

const GOOD_SET = '{"keys":[{"kty":"EC","kid":"a"}]}';
const field = (number, payload) => String.fromCharCode((number << 3) | 2, payload.length) + payload;
const entry = (id, set) => field(1, (id ? field(1, id) : '') + (set ? field(2, set) : ''));
const protobuf = damaged(
  fc
    .array(
      fc.tuple(
        mostly(pick('spiffe://a', 'spiffe://a', 'spiffe://b', '', '__proto__', 'constructor')),
        mostly(
          pick(GOOD_SET, GOOD_SET, '', 'null', '{"keys":null}', '{"keys":[{"kty":"","kid":{}}]}'),
        ),
      ),
      { maxLength: 3 },
    )
    .map((entries) => entries.map((pair) => entry(...pair)).join('')),
);

/** A Workload API server that sends whatever bytes it is given, and pushes them on a change. */
async function rawBasil() {
  const [socket, streams] = [tempSocket(), new Set()];
  let framed = '';
  const server = createServer().on('stream', (stream) => {
    streams.add(stream.on('error', () => {}).on('close', () => streams.delete(stream)));
    stream.respond({ ':status': 200, 'content-type': 'application/grpc' });
    stream.write(framed, 'latin1');
  });
  await once(server.listen(socket), 'listening');
  onTestFinished(() => void server.close());
  function send(message, compressed = 0) {
    framed =
      String.fromCharCode(compressed, 0, 0, message.length >> 8, message.length & 255) + message;
    for (const stream of streams) if (stream.writable) stream.write(framed, 'latin1');
  }
  send(entry('spiffe://a', GOOD_SET));
  return { socket, send, streams };
}

test.each(MODES)('in %s mode no protobuf input ends the bridge', async (refresh) => {
  const basil = await rawBasil();
  const bridge = await serveProcess(basil.socket, { ...SETTINGS, refresh, 'trust-domains': ['*'] });
  const statusAt = (domain) => statusOf(`${bridge.url}/trust-domains/${domain}/jwks.json`);

  basil.send(entry('spiffe://a', GOOD_SET) + entry('spiffe://b', ''));
  await expect.poll(() => Promise.all(['a', 'b'].map(statusAt))).toEqual([200, 503]);
  await bridge.printed(/bundle_refused/);

  await fc.assert(
    fc.asyncProperty(protobuf, fc.nat(19), async (message, roll) => {
      // A watching bridge that is between two streams would miss the message.
      if (refresh === 'watch') await bridge.until(() => basil.streams.size > 0);
      basil.send(message, roll === 19 ? 1 : 0);
      expect([200, 503]).toContain(await statusOf(bridge.jwks));
      basil.send(entry('spiffe://a', GOOD_SET));
    }),
    { ...SEEDED, numRuns: runs(150), endOnFailure: true },
  );
  await expect.poll(async () => String((await request(bridge.jwks)).body)).toBe(GOOD_SET);
  expectUnharmed(bridge);
});
