// docs/rotation.md on a real Basil. Every snippet and command comes from the page.
import { setTimeout as sleep } from 'node:timers/promises';
import { createLocalJWKSet, decodeJwt, decodeProtectedHeader, jwtVerify } from 'jose';
import { expect, test } from 'vitest';
import { fetchJwtSvid } from '../../../src/common/workload/mint.js';
import { request, statusOf } from '../../support/http.js';
import { cli, launch, ROOT, verdictsOf } from '../../support/processes.js';
import { MODES, serveProcess, stopLater } from '../../support/setup.js';
import { stackWith } from './setup.js';
import { rule } from './stack.js';
import { addStandbyKey, BOTH, PAGE, PINNED, swap } from './standby.js';

const [ROTATE_STANDBY, ROTATE_ACTIVE] = PAGE.match(/(?<=^\d\. Run `)[^`]+/gm);

const CACHE_MS = 1000;
const GOOD = 'spiffe://example.org/web';
const UNKNOWN_KID = 'ERR_JWKS_NO_MATCHING_KEY';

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

async function setUp(settings, cacheMs) {
  const stack = await stackWith();
  await addStandbyKey(stack);
  const { jwks } = await serveProcess(stack.socket, { ...BOTH, ...settings });
  const mint = () => fetchJwtSvid(stack.socket, 'api');
  return { stack, verify: cachingVerifier(jwks, cacheMs), mint };
}

test("in the page's order the bridge has keys except while Basil restarts, and in no other", async () => {
  const stack = await stackWith();
  const bridges = await Promise.all(
    [{}, PINNED, BOTH].map((each) => serveProcess(stack.socket, each)),
  );
  const statuses = () => Promise.all(bridges.map(({ jwks }) => statusOf(jwks)));
  expect(await statuses()).toEqual([200, 200, 503]);
  await stack.basil.stop();
  expect(await statuses()).toEqual([503, 503, 503]);
  await addStandbyKey(stack);
  await expect.poll(statuses).toEqual([503, 200, 200]);
});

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
      let commands = [ROTATE_STANDBY, ROTATE_ACTIVE];
      for (let cycle = 0; cycle < 3; cycle++, commands = commands.toReversed()) {
        const old = await mint();
        await stack.shell(commands[0]);
        await waitForCaches();
        await swap(stack);
        // In place of the 300 s for which tokens live.
        await waitForCaches();
        expect(await verify(old)).toBe(GOOD);
        await stack.shell(`${commands[1]}; ${commands[1]}`);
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

const spiffeClient = ({ socket }, mode) =>
  verdictsOf(stopLater(launch(`${ROOT}.cache/spiffe-client`, [socket, mode])));

test('after the swap, each kind of verifier does what the table says', async () => {
  const { stack, verify, mint } = await setUp();
  await stack.reload({ rules: [...stack.rules, rule('validate', Object.keys(stack.keys))] });
  const old = await mint();
  const [connected, validate] = [spiffeClient(stack, 'stream'), spiffeClient(stack, 'validate')];
  expect([await connected(old), await validate(old)]).toEqual([true, true]);

  await swap(stack);
  const fresh = await mint();
  // Time for anything that Basil pushes to arrive.
  await sleep(1000);
  const { keys } = JSON.parse((await request(`${stack.url}/jwks.json`)).body);
  expect(keys.map(({ kid }) => kid).sort(), "Basil's own listener").toEqual(
    [old, fresh].map((token) => decodeProtectedHeader(token).kid).sort(),
  );
  const throughBridge = async (token) => (await verify(token)) === GOOD;
  const seen = [];
  for (const accepts of [throughBridge, connected, spiffeClient(stack, 'stream'), validate]) {
    seen.push([await accepts(old), await accepts(fresh)]);
  }
  const rows = [...PAGE.matchAll(/\| (passes|is rejected) \| (passes|is rejected) \|$/gm)];
  expect(seen).toEqual(rows.map(([, ...cells]) => cells.map((cell) => cell === 'passes')));
});

test('a plain rotation costs a connected SPIFFE client no token', async () => {
  const stack = await stackWith();
  const [accepts, old] = [spiffeClient(stack, 'stream'), await fetchJwtSvid(stack.socket, 'api')];
  expect(await accepts(old)).toBe(true);
  await stack.shell(ROTATE_ACTIVE);
  await expect.poll(async () => accepts(await fetchJwtSvid(stack.socket, 'api'))).toBe(true);
  expect(await accepts(old)).toBe(true);
});

test('a swap with no wait for the caches rejects new tokens', async () => {
  const { stack, verify, mint } = await setUp({}, 60_000);
  expect(await verify(await mint())).toBe(GOOD);
  await stack.shell(ROTATE_STANDBY);
  await swap(stack);
  expect(await verify(await mint())).toBe(UNKNOWN_KID);
});

test.each([
  ['the labels alone', (stack) => swap(stack, ['signer'])],
  ['the labels, with the grant on both keys,', (stack) => swap(stack, ['signer', 'signer_2'])],
  ['the grant alone', (stack) => stack.reload({ rules: [rule('mint', ['signer_2'])] })],
])('a swap of %s puts sub in the standby domain, and check says so', async (_name, swapByHalf) => {
  const { stack, mint } = await setUp();
  await swapByHalf(stack);
  const token = await mint();
  expect(decodeJwt(token).sub).toBe('spiffe://standby.example.org/web');
  const flags = ['--socket', stack.socket, '--listen', '127.0.0.1:0', '--trust-domains', '*'];
  const { stdout } = await cli(['check', ...flags, '--token', '-'], { input: token });
  expect(stdout).toMatch(/^warn +token-iss .*another trust domain/m);
});

test('a leaked key is retired by a swap and two rotations; one is not enough', async () => {
  const { stack, verify, mint } = await setUp({}, 0);
  const leaked = await mint();
  await swap(stack);
  await stack.shell(ROTATE_ACTIVE);
  expect(await verify(leaked)).toBe(GOOD);
  await stack.shell(ROTATE_ACTIVE);
  expect([await verify(leaked), await verify(await mint())]).toEqual([UNKNOWN_KID, GOOD]);
});
