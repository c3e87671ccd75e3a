import { createPrivateKey, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import http2 from 'node:http2';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import { expect, test } from 'vitest';
import { parseChain } from '../../../src/bridge/tls/pem.js';
import { ConfigError } from '../../../src/index.js';
import {
  BROKEN_CHAINS,
  ca,
  DOUBTFUL_CHAINS,
  INCOMPLETE_CHAINS,
  LONG_CHAIN_RENEWALS,
  makeCa,
  makeCertificate,
  REFUSED_ALGORITHMS,
  root,
  SOUND_CHAINS,
  writeCertificate,
} from '../../support/certificates.js';
import {
  bridgeOn,
  metricsOf,
  mockAndBridge,
  serveProcess,
  tempDir,
  tempSocket,
} from '../../support/setup.js';

async function servedName({ url }, options = {}) {
  const socket = tls.connect({
    host: '127.0.0.1',
    port: Number(new URL(url).port),
    ca,
    ...options,
  });
  await once(socket, 'secureConnect');
  const name = socket.getPeerCertificate().subject.CN;
  socket.destroy();
  return name;
}

test.each(['rsa', 'ec'])('an %s chain serves HTTP/1.1 and HTTP/2', async (type) => {
  const files = writeCertificate(tempDir(), makeCertificate('leaf', { type }));
  const { mock, bridge } = await mockAndBridge({}, { tls: files });
  const { body, headers } = await bridge.get('/jwks.json', { ca });
  expect(body).toEqual(mock.bundle());

  const session = http2.connect(bridge.url, { ca });
  const ask = async (extra) => {
    const stream = session.request({ ':path': '/jwks.json', ...extra }, { endStream: true });
    const [answer] = await once(stream, 'response');
    return [answer[':status'], answer['content-length'], Buffer.concat(await stream.toArray())];
  };
  const nothing = Buffer.alloc(0);
  expect(await ask()).toEqual([200, String(body.length), body]);
  expect(await ask({ ':method': 'HEAD' })).toEqual([200, String(body.length), nothing]);
  expect(await ask({ 'if-none-match': headers.etag })).toEqual([304, undefined, nothing]);
  expect((await ask({ ':method': 'POST' }))[0]).toBe(405);
  session.close();
});

test('TLS 1.2 is the lowest, after a reload too', async () => {
  const bridge = await bridgeOn(tempSocket(), {}, { tls: writeCertificate(tempDir()) });
  await bridge.reloadCertificate();
  expect(await servedName(bridge, { maxVersion: 'TLSv1.2' })).toBe('leaf');
  const old = { minVersion: 'TLSv1', maxVersion: 'TLSv1.1', ciphers: 'DEFAULT@SECLEVEL=0' };
  await expect(servedName(bridge, old)).rejects.toThrow(/protocol version/);
});

const { cert, key } = makeCertificate('old');
const [leafPem, issuerPem] = cert.split(/(?<=END CERTIFICATE-----\n)/);

// As `openssl x509 -trustout -addtrust serverAuth` writes it: the certificate, then its uses.
function trusted(pem) {
  const der = Buffer.concat([
    new X509Certificate(pem).raw,
    Buffer.from('300c300a06082b06010505070301', 'hex'),
  ]);
  const lines = der.toString('base64').replace(/.{1,64}/g, '$&\n');
  return `-----BEGIN TRUSTED CERTIFICATE-----\n${lines}-----END TRUSTED CERTIFICATE-----\n`;
}
const both = (change) => ({ cert: change(cert), key: change(key) });

test.each([
  ['trust settings', { cert: trusted(leafPem) + trusted(issuerPem), key }],
  [
    'text between the blocks',
    { cert: `0 s:leaf\n${leafPem}---\n- issuer\n------\n${issuerPem}---\n`, key: `---\n${key}` },
  ],
  ['no line break between the blocks', { cert: leafPem.trim() + issuerPem.trim(), key }],
  ['key and chain in one file', { cert: key + cert, key: cert + key }],
  ['indentation', both((text) => text.replace(/^/gm, '  '))],
  ['a byte-order mark and CRLF', both((text) => `\uFEFF${text.replaceAll('\n', '\r\n')}`)],
])('files with %s serve the whole chain', async (_name, pair) => {
  const bridge = await bridgeOn(tempSocket(), {}, { tls: writeCertificate(tempDir(), pair) });
  expect(await servedName(bridge)).toBe('old');
});

test('a chain that is cut anywhere inside a block is refused', () => {
  for (let length = 1; length < cert.length - 1; length++) {
    const isBetweenBlocks = [leafPem.length - 1, leafPem.length].includes(length);
    expect(parseChain(cert.slice(0, length)), `${length}`).toHaveLength(isBetweenBlocks ? 1 : 0);
  }
});

test('a missing file with a relative path is named in full', async () => {
  const files = { enable: true, 'cert-file': 'no/cert.pem', 'key-file': 'no/key.pem' };
  await expect(bridgeOn(tempSocket(), {}, { tls: files })).rejects.toThrow(
    `= "no/cert.pem": cannot read "${process.cwd()}/no/cert.pem"`,
  );
});

const DAMAGE = [
  ['a missing certificate', 'cert-file', undefined, /cert-file = .*does not exist/],
  ['a missing key', 'key-file', undefined, /key-file = .*does not exist/],
  ['an empty certificate', 'cert-file', '', /cert-file = .*not a whole PEM/],
  ['a chain cut short', 'cert-file', cert.slice(0, -60), /cert-file = .*not a whole PEM/],
  ['a key cut short', 'key-file', key.slice(0, -60), /key-file = .*not a PEM private key/],
  ['swapped files', 'cert-file', key, /swap cert-file and key-file/],
  ['UTF-16', 'key-file', Buffer.from(key, 'utf16le'), /key-file = .*save the file as UTF-8/],
  ['DER', 'cert-file', new X509Certificate(cert).raw, /looks like DER/],
  [
    'a passphrase',
    'key-file',
    createPrivateKey(key).export({
      type: 'pkcs8',
      format: 'pem',
      cipher: 'aes-128-cbc',
      passphrase: 'x',
    }),
    /has a passphrase/,
  ],
  ['another key', 'key-file', makeCertificate().key, /key-file = .*does not match/],
  ['a key of another type', 'key-file', makeCertificate('', { type: 'rsa' }).key, /does not match/],
];

test.each(DAMAGE)('%s: no start, and no reload', async (_name, file, content, message) => {
  const files = writeCertificate(tempDir(), { cert, key });
  const running = await bridgeOn(tempSocket(), {}, { tls: files });
  if (content === undefined) rmSync(files[file]);
  else writeFileSync(files[file], content);

  const starting = bridgeOn(tempSocket(), {}, { tls: files });
  await expect(starting).rejects.toThrow(ConfigError);
  await expect(starting).rejects.toThrow(message);

  await running.reloadCertificate();
  expect(running.logged('keeping the old certificate')[0].cause).toMatch(message);
  expect(await servedName(running)).toBe('old');
});

test('renewed files are picked up: rewritten, renamed, or behind a swapped link', async () => {
  const base = tempDir();
  const version = (name) => {
    mkdirSync(join(base, name));
    return writeCertificate(join(base, name), makeCertificate(name));
  };
  const live = join(base, 'live');
  version('first');
  symlinkSync('first', live);
  const files = writeCertificate(live, makeCertificate('first'));
  const bridge = await bridgeOn(tempSocket(), {}, { tls: files });

  writeCertificate(live, makeCertificate('rewritten'));
  await expect.poll(() => servedName(bridge)).toBe('rewritten');

  const renamed = version('renamed');
  renameSync(renamed['cert-file'], files['cert-file']);
  await expect.poll(() => bridge.logged('keeping the old certificate')).toHaveLength(1);
  expect(await servedName(bridge)).toBe('rewritten');
  renameSync(renamed['key-file'], files['key-file']);
  await expect.poll(() => servedName(bridge)).toBe('renamed');

  version('linked');
  symlinkSync('linked', `${live}.new`);
  renameSync(`${live}.new`, live);
  await expect.poll(() => servedName(bridge)).toBe('linked');
});

test('SIGHUP reads the files again', async () => {
  const bridge = await serveProcess(tempSocket(), {}, { tls: writeCertificate(tempDir()) });
  // The files are unchanged, so only the signal can cause this line.
  bridge.child.kill('SIGHUP');
  await bridge.printed(/certificate loaded/);
  expect(await servedName(bridge)).toBe('leaf');
});

async function renewTo(options, oldOptions = {}) {
  const directory = tempDir();
  const tls = writeCertificate(directory, makeCertificate('old', oldOptions));
  const bridge = await bridgeOn(tempSocket(), { 'admin-listen': '127.0.0.1:0' }, { tls });
  writeCertificate(directory, makeCertificate('new', options));
  await bridge.reloadCertificate();
  const expiry = (await metricsOf(bridge)).certificate_expiry_timestamp_seconds;
  return { bridge, tls, daysLeft: Math.round((expiry - Date.now() / 1000) / 86_400) };
}

test.each(Object.entries(BROKEN_CHAINS))(
  '%s replaces no good chain, but is served at start',
  async (_name, [options, words]) => {
    const { bridge, tls } = await renewTo(options);
    expect(bridge.logged('keeping the old certificate')[0].cause).toMatch(words);
    expect([bridge.logged('certificate loaded'), await servedName(bridge)]).toEqual([[], 'old']);

    const started = await bridgeOn(tempSocket(), {}, { tls });
    expect(started.logged('the certificate needs attention')[0].cause).toMatch(words);
    expect(await servedName(started, { rejectUnauthorized: false })).toBe('new');
    // OpenSSL agrees.
    await expect(servedName(started)).rejects.toThrow();
  },
);

test.each(Object.entries(REFUSED_ALGORITHMS))(
  '%s replaces no good chain, and a start names it',
  async (_name, [makeOptions, words]) => {
    const { bridge, tls } = await renewTo(makeOptions());
    expect(bridge.logged('keeping the old certificate')[0].cause).toMatch(words);
    expect([bridge.logged('certificate loaded'), await servedName(bridge)]).toEqual([[], 'old']);

    const said = await bridgeOn(tempSocket(), {}, { tls }).then(
      (started) => started.logged('the certificate needs attention')[0].cause,
      ({ message }) => /cert-file = .*(this runtime|TLS cannot use it).*/.exec(message)[0],
    );
    expect(said).toMatch(words);
  },
);

test.each(Object.entries(SOUND_CHAINS))('a renewal with %s is taken', async (_name, options) => {
  const { bridge, daysLeft } = await renewTo(options);
  expect([await servedName(bridge), daysLeft]).toEqual(['new', 90]);
  expect(bridge.logs.filter(({ level }) => level === 'warn')).toEqual([]);
});

test.each(Object.entries(DOUBTFUL_CHAINS))(
  'a renewal with %s is taken, with a warning',
  async (_name, [options, words]) => {
    const { bridge } = await renewTo(options);
    expect(await servedName(bridge, { rejectUnauthorized: false })).toBe('new');
    expect(bridge.logged('the certificate needs attention')[0].cause).toMatch(words);
  },
);

test('a stray certificate does not hide that the chain is due', async () => {
  const { bridge } = await renewTo({ signer: root, chain: [makeCa('stray', root)], days: 2 });
  expect(bridge.logged('the certificate needs attention').map(({ cause }) => cause)).toEqual([
    expect.stringContaining('did not sign'),
    expect.stringContaining('expires'),
  ]);
});

test('any renewal replaces a chain that clients reject already', async () => {
  const directory = tempDir();
  const tls = writeCertificate(directory, makeCertificate('old', { days: -1 }));
  const bridge = await bridgeOn(tempSocket(), {}, { tls });
  writeCertificate(directory, makeCertificate('new', { chain: [] }));
  await bridge.reloadCertificate();
  expect(await servedName(bridge, { rejectUnauthorized: false })).toBe('new');
});

test.each([
  [{ from: 0, days: 6 }, 4.5],
  [{ from: -4.6, days: 1.4 }, -0.1],
  [{ from: -75, days: 15 }, 1],
  [{ from: -77, days: 13 }, -1],
  [{ signer: makeCa('brief', root, { days: 13 }) }, -1],
])('the warning and the metric agree on when to renew, case %#', async (options, dueInDays) => {
  const { bridge } = await renewTo(options);
  const dueAt = (await metricsOf(bridge)).certificate_renewal_due_timestamp_seconds;
  expect((dueAt - Date.now() / 1000) / 86_400).toBeCloseTo(dueInDays, 2);
  expect(bridge.logged('the certificate needs attention')).toHaveLength(dueInDays < 0 ? 1 : 0);
});

test.each(Object.entries(INCOMPLETE_CHAINS))(
  'a renewal that drops the intermediate, with %s, is not taken',
  async (_name, options) => {
    const { bridge } = await renewTo(options);
    expect(bridge.logged('keeping the old certificate')[0].cause).toMatch(
      /lacks .*test intermediate/,
    );
    expect(await servedName(bridge)).toBe('old');
  },
);

test.each(Object.entries(LONG_CHAIN_RENEWALS))(
  'a renewal of a longer chain that %s',
  async (_name, [old, renewed, lost]) => {
    const optionsOf = (chain) => ({ signer: chain[0], chain });
    const { bridge } = await renewTo(optionsOf(renewed), optionsOf(old));
    expect(bridge.logged('keeping the old certificate').map(({ cause }) => cause)).toEqual(
      lost ? [expect.stringMatching(`lacks .*CN=${lost}".*a restart takes the new file`)] : [],
    );
    expect(await servedName(bridge, { rejectUnauthorized: false })).toBe(lost ? 'old' : 'new');
  },
);

test('a working chain with a stray certificate is renewed, but not by an expired one', async () => {
  const [directory, options] = [tempDir(), { signer: root, chain: [makeCa('stray', root)] }];
  const tls = writeCertificate(directory, makeCertificate('old', options));
  const bridge = await bridgeOn(tempSocket(), {}, { tls });
  for (const [name, days] of [
    ['new', 90],
    ['expired', -1],
  ]) {
    writeCertificate(directory, makeCertificate(name, { ...options, days }));
    await bridge.reloadCertificate();
    expect(await servedName(bridge)).toBe('new');
  }
});

test('a chain expires with its intermediate, if that comes first', async () => {
  expect((await renewTo({ signer: makeCa('brief', root, { days: 20 }) })).daysLeft).toBe(20);
});

test('a renewal that is not valid yet is taken up when its time comes', async () => {
  const { bridge } = await renewTo({ from: 4 / 86_400 });
  // Each handshake verifies, so it is never served early.
  await expect.poll(() => servedName(bridge).catch(({ code }) => code)).not.toBe('old');
  expect(await servedName(bridge)).toBe('new');
  expect(bridge.logged('keeping the old certificate')).not.toEqual([]);
});

test('a chain that is still being written is not loaded', async () => {
  const directory = tempDir();
  const bridge = await bridgeOn(
    tempSocket(),
    {},
    { tls: writeCertificate(directory, { cert, key }) },
  );
  // Each state looks whole and is good alone, but never lasts until the next poll.
  for (let count = 0; count < 25; count++) {
    writeCertificate(directory, { cert: `# ${count}\n${cert}`, key });
    await sleep(100);
  }
  writeCertificate(directory, { cert, key });
  expect([bridge.logged('certificate loaded'), await servedName(bridge)]).toEqual([[], 'old']);
});
