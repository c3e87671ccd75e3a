import { parse } from 'smol-toml';
import { describe, expect, test } from 'vitest';
import { resolveConfig } from '../../../src/bridge/config/config.js';
import { ConfigError } from '../../../src/common/errors/config-error.js';
import { readConfigFile } from '../../../src/common/parse/read-file.js';
import { ROOT } from '../../support/processes.js';

const load = (toml, flags = {}, env = {}) => resolveConfig(parse(toml), flags, env);

function complaint(toml, flags, env) {
  try {
    load(toml, flags, env);
  } catch (error) {
    expect(error).toBeInstanceOf(ConfigError);
    return error.message;
  }
  return 'it loaded';
}

test('defaults', () => {
  expect(load('')).toEqual({
    enable: false,
    socket: '/tmp/basil-agent.sock',
    given: new Map(),
    ignored: [],
    keepAliveSecs: 75,
    logFormat: 'auto',
    listen: { host: '127.0.0.1', port: 8201 },
    maxAgeSecs: 300,
    timeoutMs: 2000,
    staleIfErrorSecs: 0,
    maxFetchesPerSec: 200,
    refresh: 'request',
    resyncSecs: 10,
    logLevel: 'info',
  });
});

test('the shipped file is the defaults, turned on, on the port of the examples', () => {
  expect(resolveConfig(readConfigFile(`${ROOT}config/bridge.toml`).document, {}, {})).toEqual({
    ...load('socket = "/run/basil/basil.sock"'),
    enable: true,
    listen: { host: '127.0.0.1', port: 8210 },
    given: expect.any(Map),
  });
});

test('flags override the file, and --listen is the opt-in', () => {
  const file = '[jwks]\nenable = false\nissuer = "https://file.example"';
  expect(load(file, { listen: '[::1]:9', issuer: 'https://flag.example/' })).toMatchObject({
    enable: true,
    listen: { host: '::1', port: 9 },
    issuer: 'https://flag.example',
  });
  expect(load(file, { issuer: '' })).toMatchObject({ enable: false, issuer: undefined });
});

test('the socket comes from the flag, BASIL_SOCKET, the file, then SPIFFE_ENDPOINT_SOCKET', () => {
  const env = { BASIL_SOCKET: '/env', SPIFFE_ENDPOINT_SOCKET: 'unix:///spiffe' };
  const file = 'socket = "/file"';
  expect(load(file, { socket: '/flag' }, env).socket).toBe('/flag');
  expect(load(file, {}, env).socket).toBe('/env');
  expect(load(file, {}, { ...env, BASIL_SOCKET: '' }).socket).toBe('/file');
  expect(load('', {}, { ...env, BASIL_SOCKET: '' }).socket).toBe('/spiffe');
});

test('a TCP SPIFFE_ENDPOINT_SOCKET is an error only if it would be used', () => {
  const env = { SPIFFE_ENDPOINT_SOCKET: 'tcp://127.0.0.1:1' };
  expect(complaint('', {}, env)).toMatch(/^SPIFFE_ENDPOINT_SOCKET = .*only a Unix socket/);
  expect(load('socket = "/file"', {}, env).socket).toBe('/file');
});

test.each([
  ['socket = "unix:///run/a%20b.sock"', { socket: '/run/a b.sock' }],
  ['socket = "unix:/run/a.sock"', { socket: '/run/a.sock' }],
  ['socket = "a.sock"', { socket: `${process.cwd()}/a.sock` }],
  ['jwks.issuer = "  HTTPS://Keys.Example:443/a/../b// "', { issuer: 'https://keys.example/b' }],
  ['jwks.issuer = "https://bücher.example"', { issuer: 'https://xn--bcher-kva.example' }],
  ['jwks.issuer = " "', { issuer: undefined }],
  [
    'bridge.trust-domains = ["spiffe://B.org/", "a.org", "b.org"]',
    { trustDomains: ['a.org', 'b.org'] },
  ],
  ['bridge.trust-domains = ["*"]', { trustDomains: 'all' }],
  ['bridge.socket-owner = "root"', { socketOwner: 0 }],
  ['bridge.socket-owner = "1234"', { socketOwner: 1234 }],
  ['bridge.socket-owner = 0', { socketOwner: 0 }],
  ['jwks.tls = { enable = false, cert-file = "a" }', { tls: undefined }],
])('%s', (toml, expected) => {
  expect(load(toml)).toMatchObject(expected);
});

describe('a bad value names the key, the value and the fix', () => {
  test.each([
    ['jwks.enable', '"true"', 'without quotes'],
    ['jwks.listen', '"localhost:8201"', 'not a host name'],
    ['jwks.listen', '"127.0.0.1"', 'and a port'],
    ['jwks.listen', '"127.0.0.1:65536"', 'up to 65535'],
    ['jwks.listen', '"::1:8201"', '[::1]:8210'],
    ['jwks.listen', '8201', '127.0.0.1:8210'],
    ['jwks.issuer', '"keys.example"', 'http or https'],
    ['jwks.issuer', '"ftp://keys.example"', 'http or https'],
    ['jwks.issuer', '"https://keys.example/#"', 'fragment'],
    ['jwks.issuer', '"https://keys.example/?"', 'query'],
    ['jwks.issuer', '"http://169.254.1.1"', 'link-local'],
    ['jwks.issuer', '"http://0xa9fe0101"', 'link-local'],
    ['jwks.issuer', '"http://[fe80::1]"', 'link-local'],
    ['jwks.issuer', '"http://100.100.100.200"', 'metadata'],
    ['jwks.issuer', '"http://Metadata.Google.Internal"', 'metadata'],
    ['socket', '""', 'empty'],
    ['socket', '"~/basil.sock"', 'not expanded'],
    ['socket', '"unix://run/basil.sock"', 'three slashes'],
    ['socket', `"/${'s'.repeat(108)}"`, 'too long'],
    ['bridge.trust-domains', '"example.org"', 'a list'],
    ['bridge.trust-domains', '[]', 'a list'],
    ['bridge.trust-domains', '["*","a.org"]', 'either'],
    ['bridge.trust-domains', '["spiffe://a.org/web"]', 'no path'],
    ['bridge.timeout-ms', '0', 'from 1 to 60000'],
    ['bridge.timeout-ms', '"2s"', 'whole number'],
    ['bridge.max-age-secs', '1.5', 'whole number'],
    ['bridge.max-age-secs', '-1', 'from 0'],
    ['bridge.refresh', '"poll"', '"request", "watch"'],
    ['bridge.log-level', '"loud"', '"debug"'],
    ['bridge.socket-owner', '"no-such-user-here"', 'no such user'],
    ['bridge.admin-listen', '"0.0.0.0:8201"', 'public port'],
  ])('%s = %s', (key, value, fix) => {
    const message = complaint(`${key} = ${value}`);
    expect(message).toContain(`${key} = ${value}: `);
    expect(message).toContain(fix);
  });

  test('but not a password or a control character', () => {
    expect(complaint('jwks.issuer = "https://me:hunter2@a.org"')).toBe(
      'jwks.issuer = "https://***@a.org": remove the user name and password',
    );
    expect(complaint('jwks.issuer = "https://hunter2@a.org"')).not.toContain('hunter2');
    expect(complaint('jwks.listen = "\\u001b[2J\\u009b"')).toContain('"\\u001b[2J\\u009b"');
  });
});

test.each([
  ['[jwks]\nenabled = true', 'did you mean enable?'],
  ['[jwks.tls]\nenabel = true', 'did you mean enable?'],
  ['tls-enable = true', 'did you mean enable, under [jwks.tls]?'],
  ['ssl_cert_file = "a"', 'did you mean cert-file, under [jwks.tls]?'],
  ...['tls-cert', 'ssl_certificate', 'tlsCertPath', 'cert', 'fullchain', '[jwks]\ntls-cert'].map(
    (name) => [`${name} = "a"`, 'did you mean cert-file, under [jwks.tls]?'],
  ),
  ...['tls-key', 'ssl_certificate_key', 'key', 'private-key'].map((name) => [
    `${name} = "a"`,
    'did you mean key-file, under [jwks.tls]?',
  ]),
  ['[bridge.discovery]\nissuer = "a"', 'set jwks.issuer'],
  ['[bridge.discovery]\nJWKS_URI = "a"', 'set bridge.jwks-uri'],
  ['[bridge.discovery]\nclaims_supported = "sub"', 'as a list'],
  ['[bridge.discovery]\nx = [2026-01-01]', 'as text, a number'],
  ['[bridge]\ndiscovery = true', 'write [bridge.discovery]'],
  ['[https]\ncertificate = "a"', 'did you mean [jwks.tls]?'],
  ['[jwks.tls]\ncert = "a"', 'did you mean cert-file'],
  ['[bridge]\ntrust_domains = ["a"]', 'did you mean trust-domains'],
  ['[bridge]\ntrust-domain = "a"', 'did you mean trust-domains'],
  ['[bridge]\ntimeout = 1', 'did you mean timeout-ms'],
  ['[bridge]\ncolour = 1', 'unknown key "colour" under [bridge]: remove it, or use one of'],
  ['[jwks]\n__proto__ = 1', 'unknown key "__proto__"'],
  ['[jkws]\nenable = true', 'did you mean [jwks]?'],
  ['[JWKS]\nenable = true', 'did you mean [jwks]?'],
  ['[brigde]', 'did you mean [bridge]?'],
  ['[tls]\nenable = true', 'did you mean [jwks.tls]?'],
  ['[bridge.tls]\nenable = true', 'did you mean [jwks.tls]?'],
  ['["jwks.tls"]\nenable = true', 'did you mean [jwks.tls]?'],
  ['[jwks-tls]\nenable = true', 'did you mean [jwks.tls]?'],
  ['[server]\ncert-file = "a"', 'it belongs under [jwks.tls]'],
  ['[jwks]\ncert-file = "a"', 'it belongs under [jwks.tls]'],
  ['[jwks]\ntrust-domains = ["a"]', 'it belongs under [bridge]'],
  ['trust-domains = ["a"]', 'it belongs under [bridge]'],
  ['[unlock]\ntrust-domains = ["a"]', 'it belongs under [bridge]'],
  ['[[other.list]]\ntrustDomains = ["a"]', 'did you mean trust-domains, under [bridge]?'],
  ['enable = true', 'it belongs under [jwks]'],
  ['[jwks]\nsocket = "/a"', 'it belongs at the top of the file'],
  ['keep-alive-secs = 1', 'it belongs under [bridge]'],
  ['[discovery]', '[bridge.discovery]'],
  ['[other]\nissuer = "a"', 'it belongs under [jwks]'],
  ['sockt = "/a"', 'did you mean socket'],
  ['[jwks]\ntls = true', 'write [jwks.tls]'],
  ['[[jwks]]\nenable = true', 'write [jwks]'],
  ['[jwks.tls]\ncert-file = "a"\nkey-file = "b"', 'add enable = true'],
  ['[jwks.tls]\nenable = true\ncert-file = "a"', 'needs jwks.tls.key-file'],
])('a slip is never passed over: %j', (toml, advice) => {
  expect(complaint(toml)).toContain(advice);
});

test.each([
  ['max-age = 1', 'max-age-secs, under [bridge]'],
  ['[server]\ntls-cert = "a"', 'cert-file, under [jwks.tls]'],
  ['port = 8201', 'listen, under [jwks]'],
  ['admin-port = 8202', 'admin-listen, under [bridge]'],
  ['[other]\nissues = "x"', 'issuer, under [jwks]'],
  ['[other.list]\nsockets = 2', 'socket, at the top'],
  ['[other]\nhttps = true', '[jwks.tls]'],
])('%s still loads, with a warning', (toml, advice) => {
  expect(load(toml).ignored).toMatchObject([{ fix: expect.stringContaining(advice) }]);
});

test("a copy of Basil's agent file loads, with every key that Basil 0.7.1 has", () => {
  const sections = {
    '': `catalog policy bundle socket-mode socket-group vault-addr transit-mount jwt-auth-mount
      jwt-role jwt-audience svid-ttl-secs capability-policy db-keystore-cipher
      onepassword-provider-uri onepassword-project onepassword-profile max-encrypt-size
      max-payload-size grace-versions retain-versions retention-sweep-secs audit-log no-reconcile`,
    '[logging.stdout]': 'enable',
    '[logging.journald]': 'enable',
    '[logging.file]': 'enable dir prefix rotation',
    '[logging.opentelemetry]': 'enable endpoint protocol',
    '[unlock]': `age-yubikey bip39-phrase-file unlock-tpm unlock-passphrase-file
      unlock-passphrase-no-wipe strict-bundle-perms`,
    '[broker-identity]': 'id response-signing-key-id',
    '[invocation]': `enable audience request-encryption-key-id max-ttl-secs clock-skew-secs
      replay-cache-capacity`,
  };
  const toml = Object.entries(sections)
    .flatMap(([header, keys]) => [header, ...keys.split(/\s+/).map((key) => `${key} = "x"`)])
    .join('\n');
  expect(load(`socket = "/run/b.sock"\n${toml}\n[jwks]\nenable = true`)).toMatchObject({
    enable: true,
    socket: '/run/b.sock',
    ignored: [],
  });
});
