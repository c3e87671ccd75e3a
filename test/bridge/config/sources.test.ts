import { symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { resolveConfig } from '../../../src/bridge/config/config.js';
import { flagNameOf, KEYS, variableOf } from '../../../src/bridge/config/settings.js';
import { ConfigError } from '../../../src/common/errors/config-error.js';
import { tempDir } from '../../support/setup.js';

const PREFIX = 'BASIL_JWKS_BRIDGE_';
const variables = (values) =>
  Object.fromEntries(Object.entries(values).map(([name, value]) => [PREFIX + name, value]));
const fromVariables = (values, file = {}) => resolveConfig(file, {}, variables(values));

const SAMPLES = {
  socket: '/run/a.sock',
  'jwks.listen': '127.0.0.1:1',
  'jwks.issuer': 'https://a.example',
  'jwks.enable': true,
  'jwks.tls.enable': true,
  'jwks.tls.cert-file': '/cert.pem',
  'jwks.tls.key-file': '/key.pem',
  'bridge.trust-domains': ['a.org', 'b.org'],
  'bridge.admin-listen': 'unix:///run/admin.sock',
  'bridge.jwks-uri': 'https://cdn.example/keys',
  'bridge.discovery': { claims_supported: ['sub'] },
  'bridge.keep-alive-secs': 620,
  'bridge.socket-owner': 1234,
  'bridge.max-age-secs': 0,
  'bridge.timeout-ms': 5,
  'bridge.stale-if-error-secs': 6,
  'bridge.max-fetches-per-sec': 7,
  'bridge.refresh': 'watch',
  'bridge.resync-secs': 8,
  'bridge.log-level': 'warn',
  'bridge.log-format': 'text',
};

test('every key means the same in the file, as a flag and as a variable', () => {
  expect(Object.keys(SAMPLES).sort()).toEqual([...KEYS].sort());
  const file = {};
  for (const [key, value] of Object.entries(SAMPLES)) {
    const names = key.split('.');
    const table = names.slice(0, -1).reduce((outer, name) => (outer[name] ??= {}), file);
    table[names.at(-1)] = value;
  }
  const textOf = (value) => (value.constructor === Object ? JSON.stringify(value) : `${value}`);
  const named = (nameOf) =>
    Object.fromEntries(KEYS.map((key) => [nameOf(key), textOf(SAMPLES[key])]));
  const valuesOf = ({ given, tls, ...rest }) => [rest, tls.certFile.path, tls.keyFile.path];

  const expected = valuesOf(resolveConfig(file, {}, {}));
  expect(valuesOf(resolveConfig({}, named(flagNameOf), {}))).toEqual(expected);
  expect(valuesOf(resolveConfig({}, {}, named(variableOf)))).toEqual(expected);
});

test('the names drop jwks. and bridge.', () => {
  const keys = ['bridge.admin-listen', 'jwks.tls.cert-file', 'bridge.jwks-uri'];
  expect(keys.map(flagNameOf)).toEqual(['admin-listen', 'tls-cert-file', 'jwks-uri']);
  expect(variableOf('jwks.tls.cert-file')).toBe('BASIL_JWKS_BRIDGE_TLS_CERT_FILE');
});

test('a flag beats a variable, which beats the file, and an empty variable is unset', () => {
  const file = { bridge: { 'timeout-ms': 1 } };
  const timeout = (flags, value) =>
    resolveConfig(file, flags, variables({ TIMEOUT_MS: value })).timeoutMs;
  expect(timeout({ 'timeout-ms': '3' }, '2')).toBe(3);
  expect(timeout({}, '2')).toBe(2);
  expect(timeout({}, '2\r')).toBe(2);
  expect(timeout({}, '')).toBe(1);
});

test('our variable for the socket ranks between the flag and BASIL_SOCKET', () => {
  const env = { ...variables({ SOCKET: '/ours' }), BASIL_SOCKET: '/basil' };
  expect(resolveConfig({}, { socket: '/flag' }, env).socket).toBe('/flag');
  expect(resolveConfig({ socket: '/file' }, {}, env).socket).toBe('/ours');
});

test.each([
  ['a.org, b.org,', ['a.org', 'b.org']],
  ['*', 'all'],
])('the list %j', (TRUST_DOMAINS, expected) => {
  expect(fromVariables({ TRUST_DOMAINS }).trustDomains).toEqual(expected);
});

describe('giving a part by variable turns it on', () => {
  const files = { TLS_CERT_FILE: '/cert.pem', TLS_KEY_FILE: '/key.pem' };
  const off = { jwks: { enable: false, tls: { enable: false } } };

  test('also where the file has it off', () => {
    const config = fromVariables({ LISTEN: '127.0.0.1:1', ...files }, off);
    expect(config).toMatchObject({ enable: true, tls: { keyFile: { path: '/key.pem' } } });
  });

  test('unless a variable or a flag turns it off', () => {
    const env = variables({ LISTEN: '127.0.0.1:1', ENABLE: 'false', ...files });
    const config = resolveConfig({}, { 'tls-enable': 'false' }, env);
    expect(config).toMatchObject({ enable: false, tls: undefined });
  });

  test('so one TLS file alone is an error, and not plain HTTP', () => {
    expect(() => fromVariables({ TLS_CERT_FILE: '/cert.pem' })).toThrow(
      /TLS_CERT_FILE turns TLS on.*key-file/,
    );
  });
});

test.each([
  ['TIMEOUT_MS', '2s'],
  ['TIMEOUT_MS', '1e3'],
  ['MAX_AGE_SECS', '-1'],
  ['ENABLE', 'on'],
  ['TRUST_DOMAINS', '["a.org"]'],
  ['TRUST_DOMAINS', ','],
  ['LISTEN', '8201'],
  ['LISTEN', 'unix://relative'],
  ['LOG_FORMAT', 'pretty'],
  ['DISCOVERY', '[]'],
  ['DISCOVERY', '{"issuer":"a"}'],
  ['KEEP_ALIVE_SECS', '0'],
  ['JWKS_URI', 'https://a.example/keys?v=1'],
])('the error for %s=%s names the variable or the flag', (name, value) => {
  expect(() => fromVariables({ [name]: value })).toThrow(ConfigError);
  expect(() => fromVariables({ [name]: value })).toThrow(PREFIX + name);
  const flag = name.toLowerCase().replaceAll('_', '-');
  expect(() => resolveConfig({}, { [flag]: value }, {})).toThrow(`--${flag}`);
});

test.each([
  ['TRUST_DOMAIN', 'TRUST_DOMAINS'],
  ['CERT_FILE', 'TLS_CERT_FILE'],
  ['JWKS_ISSUER', 'ISSUER'],
  ['JWKS_URL', 'JWKS_URI'],
  ['TIMEOUT', 'TIMEOUT_MS'],
  ['listen', 'LISTEN'],
  ['PORT', 'LISTEN'],
  ['HOST', 'LISTEN'],
  ['ADMIN_PORT', 'ADMIN_LISTEN'],
])('the near miss %s points to %s', (typed, meant) => {
  expect(() => fromVariables({ [typed]: '1' })).toThrow(
    `"${PREFIX}${typed}": did you mean ${PREFIX}${meant}?`,
  );
});

test.each(['127.0.0.1:8202', ':8202', '[::1]:8202', 'http://127.0.0.1:8202'])(
  'ADMIN_PORT=%s is no variable of Kubernetes',
  (ADMIN_PORT) => {
    expect(() => fromVariables({ ADMIN_PORT })).toThrow(`did you mean ${PREFIX}ADMIN_LISTEN?`);
  },
);

test.each([
  `${PREFIX}SOCKET`,
  `${PREFIX}TLS_KEY_FILE`,
  `${PREFIX}TIMEOUT_MS`,
  'BASIL_SOCKET',
  'SPIFFE_ENDPOINT_SOCKET',
])('%s with its quotes is an error', (name) => {
  for (const value of ['"/a"', "'/a'\r", '"/a', '“/a”']) {
    expect(() => resolveConfig({}, {}, { [name]: value })).toThrow(
      new RegExp(`^${name} = .*remove the quotes`),
    );
  }
});

test.each(['BASIL_SOCKET', 'SPIFFE_ENDPOINT_SOCKET'])('%s is trimmed', (name) => {
  const socketOf = (value) => resolveConfig({}, {}, { [name]: value }).socket;
  expect(['/a\r', ' unix:///a ', '\r'].map(socketOf)).toEqual([
    '/a',
    '/a',
    '/tmp/basil-agent.sock',
  ]);
});

test("a slip in the prefix is an error, but another program's variable is not", () => {
  const load = (name) => resolveConfig({}, {}, { [name]: 'a.org' });
  expect(() => load('BASIL_JWKS_BRIGDE_TRUST_DOMAINS')).toThrow(`mean ${PREFIX}TRUST_DOMAINS?`);
  expect(load('BASIL_JWKS_URL').given.size).toBe(0);
});

test("Basil's socket is recognised through a linked directory", () => {
  const [directory, link] = [tempDir(), `${tempDir()}/link`];
  symlinkSync(directory, link);
  const values = { SOCKET: `${directory}/a.sock`, LISTEN: `unix://${link}/a.sock` };
  expect(() => fromVariables(values)).toThrow("Basil's socket");
});

test('the variables of Kubernetes Services are ignored', () => {
  const injected = ['SERVICE_HOST', 'SERVICE_PORT', 'SERVICE_PORT_HTTPS', 'PORT', 'PORT_443_TCP'];
  injected.push('PORT_443_TCP_ADDR', 'PORT_443_TCP_PROTO', 'PORT_443_TCP_PORT');
  // The second Service is named basil-jwks-bridge-admin.
  const names = injected.flatMap((name) => [name, `ADMIN_${name}`]);
  const values = Object.fromEntries(
    names.map((name) => [name, /(E|TCP)_PORT/.test(name) ? '443' : 'tcp://10.0.0.1:443']),
  );
  expect(fromVariables(values)).toEqual(fromVariables({}));
});

test.each([
  [{ LISTEN: 'unix:///run/a.sock', ADMIN_LISTEN: 'unix:///run/a.sock' }, 'the public socket'],
  [{ LISTEN: 'unix:///run/a.sock', SOCKET: '/run/a.sock' }, "Basil's socket"],
  [{ JWKS_URI: 'https://a.example/.well-known/openid-configuration' }, 'discovery'],
  [{ JWKS_URI: 'https://a.example/.well-known/openid%2Dconfiguration' }, 'discovery'],
  [{ JWKS_URI: 'https://a.example/trust-domains/a.org/jwks.json' }, 'one trust domain'],
  [
    {
      ISSUER: 'https://a.example/id',
      JWKS_URI: 'https://cdn.example/id/.well-known/openid-configuration',
    },
    'discovery',
  ],
])('%j collides with %s', (values, other) => {
  expect(() => fromVariables(values)).toThrow(other);
});
