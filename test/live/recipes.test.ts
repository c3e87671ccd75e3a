// The steps of docs/rotation.md and docs/verifiers.md that Basil itself does not document.
import { setTimeout as sleep } from 'node:timers/promises';
import { createLocalJWKSet, decodeJwt, decodeProtectedHeader, jwtVerify } from 'jose';
import { describe, expect, test } from 'vitest';
import { mintOn } from '../../src/mock/control.js';
import { freePort, request } from '../support/http.js';
import { cli } from '../support/processes.js';
import { configFile, MODES, serveProcess } from '../support/setup.js';
import { stackWith } from './setup.js';
import { HAS_BINARIES } from './stack.js';

const CACHE_MS = 1000;
const DOMAINS = { 'trust-domains': ['example.org', 'standby.example.org'] };

const issuer = (name, domain, mayMint, iss = 'spiffe://example.org') => ({
  name,
  alg: 'ES256',
  labels: ['svid_kind=jwt', `trust_domain=${domain}`, `spiffe_id=${iss}`],
  mayMint,
});
const roles = (active, standby) => [
  issuer(active, 'example.org', true),
  issuer(standby, 'standby.example.org', false),
];

/** Like Envoy: it fetches when its cache has run out, and never for an unknown kid. */
function cachingVerifier(url, cacheMs = CACHE_MS) {
  let [keys, fetchedAt] = [undefined, Number.NEGATIVE_INFINITY];
  return async (token) => {
    if (performance.now() - fetchedAt > cacheMs) {
      keys = createLocalJWKSet(JSON.parse((await request(url)).body));
      fetchedAt = performance.now();
    }
    const rules = { issuer: 'spiffe://example.org', audience: 'api' };
    return jwtVerify(token, keys, rules).then(
      ({ payload }) => payload.sub,
      ({ code }) => code,
    );
  };
}

const GOOD = 'spiffe://example.org/tester';
const UNKNOWN_KID = 'ERR_JWKS_NO_MATCHING_KEY';

describe.skipIf(!HAS_BINARIES)('a standby key', () => {
  async function setUp(settings, cacheMs) {
    const stack = await stackWith(roles('a', 'b'));
    const { jwks } = await serveProcess(stack.socket, { ...DOMAINS, ...settings });
    const verify = cachingVerifier(jwks, cacheMs);
    return { stack, verify, mint: () => mintOn(stack.socket, 'api') };
  }

  test.each(MODES)(
    'in %s mode, three cycles reject no token, and retire each old key',
    async (refresh) => {
      const { stack, verify, mint } = await setUp({ refresh, 'resync-secs': 1 });
      const waitForCaches = () => sleep(CACHE_MS * 2.5);
      const [verdicts, kids] = [[], new Set()];
      let isRotating = true;

      async function mintAllTheWhile() {
        while (isRotating) {
          const token = await mint();
          kids.add(decodeProtectedHeader(token).kid);
          verdicts.push(await verify(token));
        }
      }
      async function threeCycles() {
        for (const [active, standby] of ['ab', 'ba', 'ab']) {
          const old = await mint();
          await stack.rotate(standby);
          await waitForCaches();
          await stack.reload(roles(standby, active));
          // In place of the 300 s for which tokens live.
          await waitForCaches();
          expect(await verify(old)).toBe(GOOD);
          await stack.rotate(active);
          await stack.rotate(active);
          await waitForCaches();
          expect(await verify(old)).toBe(UNKNOWN_KID);
        }
      }
      await Promise.all([
        mintAllTheWhile(),
        threeCycles().finally(() => {
          isRotating = false;
        }),
      ]);
      expect([new Set(verdicts), kids.size]).toEqual([new Set([GOOD]), 4]);
      process.stdout.write(`${refresh} mode: ${verdicts.length} tokens, none rejected\n`);
    },
  );

  test('a swap with no wait for the caches rejects new tokens', async () => {
    const { stack, verify, mint } = await setUp({}, 60_000);
    expect(await verify(await mint())).toBe(GOOD);
    await stack.rotate('b');
    await stack.reload(roles('b', 'a'));
    expect(await verify(await mint())).toBe(UNKNOWN_KID);
  });

  test('labels swapped without the grant, or a grant on both, put sub in the standby domain', async () => {
    const { stack, mint } = await setUp();
    for (const mayBothMint of [false, true]) {
      await stack.reload([
        issuer('a', 'standby.example.org', true),
        issuer('b', 'example.org', mayBothMint),
      ]);
      expect(decodeJwt(await mint()).sub).toBe('spiffe://standby.example.org/tester');
    }
  });

  test('a leaked key is retired by a swap and two rotations; one is not enough', async () => {
    const { stack, verify, mint } = await setUp({}, 0);
    const leaked = await mint();
    await stack.reload(roles('b', 'a'));
    await stack.rotate('a');
    expect(await verify(leaked)).toBe(GOOD);
    await stack.rotate('a');
    expect([await verify(leaked), await verify(await mint())]).toEqual([UNKNOWN_KID, GOOD]);
  });
});

test.skipIf(!HAS_BINARIES)(
  "with a URL as iss, OpenBao's JWT auth needs discovery alone",
  async () => {
    const listen = `127.0.0.1:${await freePort()}`;
    const url = `http://${listen}`;
    const stack = await stackWith([issuer('signer', 'example.org', true, url)]);
    await serveProcess(stack.socket, {}, { listen, issuer: url });
    await stack.askBao('POST', 'sys/auth/jwt', { type: 'jwt' });
    await stack.askBao('POST', 'auth/jwt/config', { oidc_discovery_url: url });
    const role = {
      role_type: 'jwt',
      user_claim: 'sub',
      bound_audiences: 'openbao',
      bound_subject: GOOD,
    };
    await stack.askBao('POST', 'auth/jwt/role/web', role);
    const logIn = async (audience) =>
      stack.askBao('POST', 'auth/jwt/login', {
        role: 'web',
        jwt: await mintOn(stack.socket, audience),
      });

    expect(await logIn('openbao')).toContain('client_token');
    await stack.rotate('signer');
    expect(await logIn('openbao')).toContain('client_token');
    await expect(logIn('another')).rejects.toThrow(/audience/);

    const config = configFile(stack.socket, {}, { issuer: url });
    const token = await mintOn(stack.socket, 'openbao');
    const { code, stdout } = await cli(['check', '-c', config, '--url', url, '--token', token]);
    expect([code, stdout.match(/^(warn|fail).*/m)]).toEqual([0, null]);
  },
);
