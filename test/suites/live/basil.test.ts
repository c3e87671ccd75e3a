import { once } from 'node:events';
import { statSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client, credentials, Metadata, status } from '@grpc/grpc-js';
import { decodeJwt, decodeProtectedHeader } from 'jose';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WORKLOAD_API, workloadMetadata } from '../../../src/common/workload/proto.js';
import { verifyJwtSvid } from '../../../src/index.js';
import { mintOn } from '../../../src/mock/control.js';
import { request, requestsInARow, statusOf } from '../../support/http.js';
import { cli, launchCli, ROOT, serving } from '../../support/processes.js';
import {
  bridgeOn,
  configFile,
  MODES,
  metricsOf,
  serveProcess,
  stopLater,
} from '../../support/setup.js';
import { stackWith } from './setup.js';
import { ISSUER } from './stack.js';

const DISCOVERY = '/.well-known/openid-configuration';
const COMPARED = ['content-type', 'content-length', 'etag', 'cache-control'];

async function essentials(url, options) {
  const { status, headers, body } = await request(url, options);
  const compared = status === 304 ? COMPARED.slice(2) : COMPARED;
  const pairs = compared.map((name) => [name, headers[name]]);
  return { status, headers: Object.fromEntries(pairs), body: String(body) };
}

const keysAt = async (url) => JSON.parse((await request(url)).body).keys;

describe.each(['RS256', 'ES256', 'ES384'])('%s', (alg) => {
  const start = () => stackWith([{ name: 'signer', alg }]);

  test("given Basil's own config file, the bridge answers as Basil's listener does", async () => {
    const stack = await start();
    const args = ['serve', '--config', stack.configFile, '--listen', '127.0.0.1:0'];
    const bridge = await serving(stopLater(launchCli(args)));
    for (let version = 1; version <= 3; version++) {
      if (version > 1) await stack.rotate('signer');
      for (const path of ['/jwks.json', '/.well-known/jwks.json', DISCOVERY]) {
        for (const method of ['GET', 'HEAD']) {
          const theirs = await essentials(stack.url + path, { method });
          expect(theirs.status).toBe(200);
          expect(await essentials(bridge.url + path, { method })).toEqual(theirs);
        }
      }
    }
    const jwks = await essentials(`${stack.url}/jwks.json`);
    const conditional = { headers: { 'if-none-match': jwks.headers.etag } };
    const notModified = await essentials(`${stack.url}/jwks.json`, conditional);
    expect(notModified.status).toBe(304);
    expect(await essentials(bridge.jwks, conditional)).toEqual(notModified);

    if (process.env.UPDATE_GOLDEN) {
      const discovery = await essentials(stack.url + DISCOVERY);
      const golden = { issuer: ISSUER, jwks, discovery, token: await mintOn(stack.socket, 'api') };
      writeFileSync(
        `${ROOT}test/bridge/routes/golden/${alg}.json`,
        `${JSON.stringify(golden, null, 2)}\n`,
      );
    }
  });

  test("Basil's tokens verify across two rotations, and the oldest then fails", async () => {
    const stack = await start();
    const { jwks: url } = await serveProcess(stack.socket);
    const verdict = (token) =>
      verifyJwtSvid(token, { url, audience: 'api' }).then(
        ({ sub }) => sub,
        ({ code }) => code,
      );
    const good = 'spiffe://example.org/web';

    const tokens = [await mintOn(stack.socket, 'api')];
    for (const expected of [
      [good, good],
      ['unknown_kid', good, good],
    ]) {
      await stack.rotate('signer');
      tokens.push(await mintOn(stack.socket, 'api'));
      expect(await Promise.all(tokens.map(verdict))).toEqual(expected);
    }
    expect(decodeProtectedHeader(tokens[0]).alg).toBe(alg);
  });

  test('a rotation in the key store shows on the next request, or at the next resync', async () => {
    const stack = await start();
    const [fresh, resyncing, pushedOnly] = await Promise.all([
      serveProcess(stack.socket),
      serveProcess(stack.socket, { refresh: 'watch', 'resync-secs': 2 }),
      serveProcess(stack.socket, { refresh: 'watch', 'resync-secs': 3600 }),
    ]);
    for (const { jwks } of [fresh, resyncing, pushedOnly])
      expect(await keysAt(jwks)).toHaveLength(1);

    await stack.rotateInKeyStore('signer');
    expect(await keysAt(fresh.jwks)).toHaveLength(2);
    await expect.poll(() => keysAt(resyncing.jwks), { timeout: 2500 }).toHaveLength(2);
    expect(await keysAt(pushedOnly.jwks)).toHaveLength(1);

    await stack.rotate('signer');
    await expect.poll(() => keysAt(pushedOnly.jwks)).toEqual(await keysAt(fresh.jwks));
  });

  test.each(MODES)(
    'in %s mode Basil stops cleanly, restarts, and loses its key store',
    async (refresh) => {
      const stack = await start();
      const bridge = await serveProcess(stack.socket, { refresh, 'resync-secs': 2 });
      const becomes = (status) => expect.poll(() => statusOf(bridge.jwks)).toBe(status);
      await becomes(200);
      expect((await stack.basil.stop()).code).toBe(0);
      await becomes(503);
      await stack.startBasil();
      await becomes(200);

      await stack.bao.stop('SIGKILL');
      await becomes(503);
      await bridge.printed(
        /key store is down, or .* deleted in it, or .* no longer valid: UNAVAILABLE \\"backend unavailable/,
      );
      const [ours, theirs] = [await request(bridge.jwks), await request(`${stack.url}/jwks.json`)];
      expect([ours.body, ours.headers['content-type']]).toEqual([
        theirs.body,
        theirs.headers['content-type'],
      ]);
    },
  );
});

test('2,000 requests in a row give no error, and each reads the key store once', async () => {
  const stack = await stackWith();
  const bridge = await serveProcess(stack.socket, {
    'max-fetches-per-sec': 100_000,
    'admin-listen': '127.0.0.1:0',
  });
  const before = await stack.keyStoreReads();
  expect(await requestsInARow(bridge.jwks, 2000)).toEqual({ 200: 2000 });
  const metrics = await metricsOf({ adminUrl: bridge.admin });
  const extraReads = (await stack.keyStoreReads()) - before - 2000;
  expect(metrics['basil_calls_total{outcome="ok"}']).toBe(2000);
  // On a busy machine a call is now and then slow enough to be overtaken.
  expect(extraReads).toBeGreaterThanOrEqual(0);
  expect(extraReads).toBeLessThanOrEqual(metrics['basil_calls_total{outcome="cancelled"}']);
});

describe('what the mock and the docs assume of Basil', () => {
  const alg = 'ES256';

  test('the bundle has only the last issuer of a domain, though the first signs', async () => {
    const stack = await stackWith([
      { name: 'a', alg },
      { name: 'b', alg: 'ES384' },
      { name: 'c', alg: 'RS256', labels: ['svid_kind=jwt'] },
    ]);
    const bridge = await serveProcess(stack.socket);
    const algsAt = async (url) => (await keysAt(url)).map((key) => key.alg);
    expect(await algsAt(`${stack.url}/jwks.json`)).toEqual(['ES256', 'ES384', 'RS256']);
    expect(await algsAt(bridge.jwks)).toEqual(['ES384']);
    const token = await mintOn(stack.socket, 'api');
    expect(decodeProtectedHeader(token).alg).toBe('ES256');
    expect(
      await cli(['check', '--config', configFile(stack.socket), '--token', token]),
    ).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('Two issuer keys'),
    });
  });

  test('several domains, and iss without a spiffe_id label', async () => {
    const issuer = (name) => ({ name, alg, labels: ['svid_kind=jwt', `trust_domain=${name}.org`] });
    const stack = await stackWith([issuer('a'), issuer('b')]);
    const bridge = await bridgeOn(stack.socket, { 'trust-domains': ['*'] });
    expect((await bridge.get()).body).toEqual((await request(`${stack.url}/jwks.json`)).body);
    expect(await bridge.status('/trust-domains/b.org/jwks.json')).toBe(200);
    expect(decodeJwt(await mintOn(stack.socket, 'api')).iss).toBe('a');
  });

  test('one deleted issuer fails every domain, as an outage that stale keys bridge', async () => {
    const issuer = (name) => ({ name, alg, labels: ['svid_kind=jwt', `trust_domain=${name}.org`] });
    const stack = await stackWith([issuer('a'), issuer('b')]);
    const other = await bridgeOn(stack.socket, { 'trust-domains': ['a.org'] });
    const stale = await bridgeOn(stack.socket, {
      'trust-domains': ['b.org'],
      'stale-if-error-secs': 60,
    });
    const before = await stale.text();
    await stack.askBao('POST', 'transit/keys/b/config', { deletion_allowed: true });
    await stack.askBao('DELETE', 'transit/keys/b');
    expect([await other.status(), other.logs.at(-1).code]).toEqual([503, 'unavailable']);
    expect(await stale.text()).toBe(before);
  });

  test('no labelled issuer', async () => {
    const stack = await stackWith([{ name: 'signer', alg, labels: [] }]);
    const bridge = await bridgeOn(stack.socket);
    expect(await bridge.status()).toBe(503);
    expect(bridge.logs.at(-1).cause).toContain('no JWT bundle publisher is configured');
  });

  test.each([0, 2])('grace-versions %d', async (grace) => {
    const stack = await stackWith([{ name: 'signer', alg }], { 'grace-versions': grace });
    for (let count = 0; count < 3; count++) await stack.rotate('signer');
    const keys = await keysAt((await serveProcess(stack.socket)).jwks);
    expect(keys).toHaveLength(grace + 1);
    expect(keys.at(-1).kid).toBe(decodeProtectedHeader(await mintOn(stack.socket, 'api')).kid);
  });

  test("any open stream holds up Basil's shutdown, but a watching bridge lets go", async () => {
    const stack = await stackWith([{ name: 'signer', alg }]);
    expect(statSync(stack.socket).mode & 0o777).toBe(0o600);
    const bridge = await bridgeOn(stack.socket, { refresh: 'watch', 'resync-secs': 3600 });
    expect(await bridge.status()).toBe(200);

    const client = new Client(`unix:${stack.socket}`, credentials.createInsecure());
    onTestFinished(() => client.close());
    const same = (bytes) => bytes;
    const { path } = WORKLOAD_API.FetchJWTBundles;
    const open = (metadata) =>
      client.makeServerStreamRequest(path, same, same, Buffer.alloc(0), metadata);
    expect((await once(open(new Metadata()), 'error'))[0].code).toBe(status.INVALID_ARGUMENT);
    const held = open(workloadMetadata()).on('error', () => {});
    await once(held, 'data');

    stack.basil.child.kill();
    await sleep(3000);
    expect(stack.basil.code).toBeUndefined();
    held.cancel();
    await expect.poll(() => stack.basil.code).toBe(0);
  });
});
