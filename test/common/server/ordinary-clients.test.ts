import { describe, expect, test } from 'vitest';
import { writeCertificate } from '../../support/certificates.js';
import {
  connect,
  connectRaw,
  exchange,
  H2_PREFACE,
  h2Frame,
  h2Request,
} from '../../support/http.js';
import { ON_EXECUTABLE } from '../../support/processes.js';
import { metricsOf, mockAndBridge, tempDir } from '../../support/setup.js';

const SETTINGS = { 'admin-listen': '127.0.0.1:0', 'log-level': 'debug' };
const start = (secure) =>
  mockAndBridge(SETTINGS, secure ? { tls: writeCertificate(tempDir()) } : {});

const HOSTS = [
  'default/bridge/8201',
  'outbound|8201||bridge.default.svc.cluster.local',
  '[0:0:0:0:0:0:0:1]:8201',
  'BRIDGE.:99999',
  '0x7f.1',
  'user@a b',
  'a/jwks.json?',
  'caf\xe9',
  '',
];
const UNUSED_HEADERS = [
  ...HOSTS.map((host) => `Host: ${host}\r\n`),
  '',
  'Host: a\r\nHost: b\r\n',
  'Host: a\r\nExpect: something-else\r\n',
  'Host: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n',
  'Host: a\r\nConnection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n',
  'Host: a\r\nRange: bytes=0-1\r\nIf-Match: "x"\r\nContent-Length: 0\r\nCookie: \xff\r\n',
];

describe.each([
  ['HTTP', false, 'url', '/jwks.json'],
  ['HTTPS', true, 'url', '/jwks.json'],
  ['the admin listener', false, 'adminUrl', '/readyz'],
])('over %s', (_name, secure, member, path) => {
  test('headers that no reply depends on do not matter, and the connection stays usable', async () => {
    const client = await connect((await start(secure)).bridge[member]);
    const requests = [
      ...UNUSED_HEADERS.map((headers) => `GET ${path} HTTP/1.1\r\n${headers}\r\n`),
      `GET http://a_b:99999${path} HTTP/1.1\r\nHost: a\r\n\r\n`,
      `GET HTTPS://a${path}?x HTTP/1.1\r\nHost: a\r\n\r\n`,
    ];
    for (const request of requests) {
      client.received = '';
      client.socket.write(request, 'latin1');
      await expect.poll(() => client.received, { interval: 2 }).not.toBe('');
      expect(client.received, request).toMatch(/^HTTP\/1.1 200/);
    }
  });

  test.each(['1.0', '1.1'])('an HTTP/%s client that half-closes is answered', async (version) => {
    const { mock, bridge } = await start(secure);
    mock.setDelay(50);
    const answer = await exchange(bridge[member], `GET ${path} HTTP/${version}\r\nHost: a\r\n\r\n`);
    expect(answer).toContain(member === 'url' ? String(mock.bundle()) : 'ready');
  });

  test.each([
    ['malformed', 400, H2_PREFACE],
    ['malformed', 400, 'PROXY TCP4 127.0.0.1 127.0.0.1 1 2\r\nGET / HTTP/1.0\r\n\r\n'],
    ['malformed', 400, 'GET /\\SECRET HTTP/1.0\r\n\r\n'],
    ['headers_too_large', 431, `GET / HTTP/1.0\r\nx: ${'SECRET'.repeat(3000)}\r\n\r\n`],
    ['method', 405, 'CONNECT a:1 HTTP/1.1\r\nHost: a\r\n\r\n'],
    // Without TLS, Bun's parser takes no target but a path or a URL.
    [
      ...(ON_EXECUTABLE && !secure ? ['malformed', 400] : ['method', 405]),
      'OPTIONS * HTTP/1.0\r\n\r\n',
    ],
  ])(
    'a request that is stopped as %s is a %d, counted and logged (%#)',
    async (reason, status, request) => {
      const { bridge } = await start(secure);
      const listener = member === 'url' ? 'public' : 'admin';
      expect(await exchange(bridge[member], request)).toContain(`HTTP/1.1 ${status} `);
      expect(bridge.logged('request refused')).toMatchObject([
        { level: 'debug', listener, reason },
      ]);
      const metric = `refused_requests_total{listener="${listener}",reason="${reason}"}`;
      expect((await metricsOf(bridge))[metric]).toBe(1);
      expect(JSON.stringify(bridge.logs)).not.toContain('SECRET');
    },
  );
});

test('plain HTTP to the TLS listener is counted, but a bare TCP check is not', async () => {
  const { bridge } = await start(true);
  for (const text of ['', 'GET / HTTP/1.0\r\n\r\n']) {
    const { socket, closed } = await connectRaw(bridge.url);
    socket.end(text);
    await closed;
  }
  expect(bridge.logged('request refused')).toMatchObject([{ reason: 'tls' }]);
});

describe('over HTTP/2, to a client that half-closes', () => {
  test.each([
    { ':authority': '[0:0:0:0:0:0:0:1]:8201' },
    { ':authority': 'BRIDGE.:99999' },
    { ':authority': '0x7f.1' },
    { host: 'default/bridge/8201' },
    { ':scheme': 'wss' },
    { expect: 'something-else' },
  ])('%j does not matter', async (headers) => {
    const { mock, bridge } = await start(true);
    mock.setDelay(20);
    const answer = await exchange(bridge.url, H2_PREFACE + h2Request(headers), 'h2');
    expect(answer).toContain(String(mock.bundle()));
  });

  // RFC 9113 §8.3.1. Node's HTTP/2 library resets such a stream, and tells the bridge nothing.
  test('an :authority with "/" or "|" costs its own stream only', async () => {
    const { mock, bridge } = await start(true);
    const requests = ['a/b', 'a|b', 'a'].map((name, index) =>
      h2Request({ ':authority': name }, index * 2 + 1),
    );
    const answer = await exchange(bridge.url, H2_PREFACE + requests.join(''), 'h2');
    for (const stream of [1, 3]) expect(answer).toContain(h2Frame(3, 0, stream, '\0\0\0\x01'));
    expect(answer).toContain(String(mock.bundle()));
  });

  test('a connection that does not speak it is counted', async () => {
    const { bridge } = await start(true);
    await exchange(bridge.url, 'GET /jwks.json HTTP/1.1\r\nHost: a\r\n\r\n', 'h2');
    await expect
      .poll(() => bridge.logged('request refused'))
      .toMatchObject([{ reason: 'malformed' }]);
  });
});
