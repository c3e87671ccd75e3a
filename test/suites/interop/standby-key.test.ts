// docs/rotation.md behind verifiers with long caches. Two mocks play Basil's two issuer keys.
import { chmodSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { writeCertificate } from '../../support/certificates.js';
import { gatewayAt, startApache, startEnvoy } from '../../support/gateways.js';
import {
  mintAt,
  mockBasil,
  needsRoot,
  serveProcess,
  tempDir,
  tempFile,
} from '../../support/setup.js';

const SETTINGS = { 'trust-domains': ['example.org', 'standby.example.org'] };
const DEFAULT_CACHE = { 'cache_duration: 2s': '' };

async function twoIssuers() {
  const [basil, a, b] = [await mockBasil(), await mockBasil(), await mockBasil()];
  const label = (active, standby) =>
    basil.setBundles({
      'spiffe://example.org': active.bundle(),
      'spiffe://standby.example.org': standby.bundle(),
    });
  label(a, b);
  return { basil, socket: basil.socket, a, b, label };
}

async function countRejected(accepts, signer) {
  let rejected = 0;
  for (let count = 0; count < 100; count++) {
    if (!(await accepts(await signer.mint({ audience: 'api' })))) rejected++;
  }
  return rejected;
}

const envoy = async (socket) =>
  gatewayAt(await startEnvoy((await serveProcess(socket, SETTINGS)).url, DEFAULT_CACHE));

async function apache(socket, context, env) {
  needsRoot(context);
  const { url } = await serveProcess(socket, SETTINGS, { tls: writeCertificate(tempDir()) });
  return gatewayAt(await startApache(url, 'auth_openidc', { env }));
}

test.for([
  ['Envoy with its default cache', envoy],
  ['Apache with mod_auth_openidc', apache],
])('%s rejects no token across a swap', async ([, start], context) => {
  const { socket, a, b, label } = await twoIssuers();
  b.rotate();
  label(a, b);
  // Starting the verifier now stands in for waiting until its cache has turned over.
  const accepts = await start(socket, context);
  const beforeSwap = await a.mint({ audience: 'api' });
  expect(await countRejected(accepts, a)).toBe(0);
  label(b, a);
  expect(await countRejected(accepts, b)).toBe(0);
  expect(await accepts(beforeSwap)).toBe(true);
});

test('the control: after a plain rotation, the same Envoy rejects every new token', async () => {
  const { socket, a, b, label } = await twoIssuers();
  const accepts = await envoy(socket);
  expect(await countRejected(accepts, a)).toBe(0);
  a.rotate();
  label(a, b);
  expect(await countRejected(accepts, a)).toBe(100);
});

test.for(['RS256', 'ES256', 'ES384'])(
  'mod_auth_openidc checks a token of %s',
  async (alg, context) => {
    const { socket, label } = await twoIssuers();
    const [ours, other] = [await mockBasil({ alg }), await mockBasil({ iss: 'signer' })];
    label(ours, other);
    const accepts = await apache(socket, context);
    for (const offsetSecs of [0, 2, 50])
      expect(await accepts(await mintAt(ours, offsetSecs))).toBe(true);
    for (const token of [
      await mintAt(ours, -330),
      await ours.mint({ audience: 'another' }),
      await other.mint({ audience: 'api' }),
      await (await mockBasil({ alg })).mint({ audience: 'api' }),
    ]) {
      expect(await accepts(token)).toBe(false);
    }
  },
);

test('mod_auth_openidc fails closed once its 300 s are over', async (context) => {
  const { basil, socket, a } = await twoIssuers();
  const clock = tempFile('+0', 'clock');
  chmodSync(dirname(clock), 0o755);
  const accepts = await apache(socket, context, {
    LD_PRELOAD: '/usr/$LIB/faketime/libfaketimeMT.so.1',
    FAKETIME_TIMESTAMP_FILE: clock,
    FAKETIME_NO_CACHE: '1',
    FAKETIME_DONT_FAKE_MONOTONIC: '1',
  });
  async function passesAt(seconds) {
    writeFileSync(clock, `+${seconds}`);
    return accepts(await mintAt(a, seconds));
  }
  expect(await passesAt(0)).toBe(true);
  basil.setFault('FAILED_PRECONDITION');
  expect([await passesAt(200), await passesAt(310)]).toEqual([true, false]);
  basil.setFault();
  expect(await passesAt(320)).toBe(true);
});
