import { describe, expect, test } from 'vitest';
import { Publisher } from '../../../src/bridge/keys/publisher.js';
import { MODES, mockAndBridge } from '../../support/setup.js';

const key = (kid, x = kid) => ({ kid, kty: 'EC', x });
const set = (...keys) => JSON.stringify({ keys }, undefined, 1);
const A = set(key('a'));
const B = set(key('b'));
const own = (name) => `/trust-domains/${name}/jwks.json`;

describe.each(MODES)('in %s mode', (refresh) => {
  async function publish(names, bundles) {
    const { mock, bridge } = await mockAndBridge({ refresh, 'trust-domains': names });
    await bridge.get();
    const before = bridge.logs.length;
    mock.setBundles(
      Object.fromEntries(Object.entries(bundles).map(([name, text]) => [`spiffe://${name}`, text])),
    );
    // A new connection makes a watching bridge wait for what was just set.
    if (refresh === 'watch') {
      mock.dropConnections();
      await expect.poll(() => mock.calls).toBe(2);
    }
    await bridge.get();
    const problem = bridge.logs.slice(before).findLast(({ level }) => level === 'error');
    return { ...bridge, mock, problem };
  }

  test('unset: the only domain is published', async () => {
    const bridge = await publish(undefined, { 'a.org': A });
    expect(await bridge.text()).toBe(A);
    expect(await bridge.text(own('a.org'))).toBe(A);
    expect(await bridge.status(own('b.org'))).toBe(404);
    expect(await bridge.status(own('__proto__'))).toBe(404);
  });

  test('unset: of several, none is, and the log names them and the setting', async () => {
    const bridge = await publish(undefined, { 'b.org': B, 'a.org': A });
    expect(await bridge.status()).toBe(503);
    expect(await bridge.status(own('a.org'))).toBe(404);
    expect(bridge.problem.cause).toContain('"a.org", "b.org"');
    expect(bridge.problem.fix).toContain('bridge.trust-domains');
  });

  test('one name: its bytes, whatever the other bundles hold', async () => {
    const others = { 'b.org': B, 'c.org': '{"d":', 'd.org': 'x'.repeat(5 * 2 ** 20) };
    const bridge = await publish(['spiffe://a.org'], { ...others, 'a.org': A });
    expect(await bridge.text()).toBe(A);
    expect(await bridge.status(own('b.org'))).toBe(404);
  });

  test('a named domain that is absent is 503, on its own route too', async () => {
    const bridge = await publish(['a.org', 'b.org'], { 'b.org': B });
    expect(await bridge.status()).toBe(503);
    expect(await bridge.status(own('a.org'))).toBe(503);
    expect(await bridge.text(own('b.org'))).toBe(B);
  });

  test.each([[['b.org', 'a.org']], [['*']]])(
    '%j merges in name order, each key once',
    async (names) => {
      const b = set(key('b'), { x: 's', kty: 'EC', kid: 's' }, { kty: 'no-kid-2' });
      const bridge = await publish(names, {
        'b.org': b,
        'a.org': set(key('s'), { kty: 'no-kid-1' }),
      });
      expect(JSON.parse(await bridge.text()).keys).toEqual([
        key('s'),
        { kty: 'no-kid-1' },
        key('b'),
        { kty: 'no-kid-2' },
      ]);
      expect(await bridge.text(own('b.org'))).toBe(b);
    },
  );

  test('"*" with one domain gives its own bytes, and with none 503', async () => {
    expect(await (await publish(['*'], { 'a.org': A })).text()).toBe(A);
    expect(await (await publish(['*'], {})).status()).toBe(503);
  });

  test('a domain whose keys are null adds nothing to the merged set', async () => {
    const bridge = await publish(['*'], { 'a.org': A, 'b.org': '{"keys":null}' });
    expect(JSON.parse(await bridge.text()).keys).toEqual([key('a')]);
    expect(await bridge.text(own('b.org'))).toBe('{"keys":null}');
  });

  test('one kid on two keys is 503', async () => {
    const bridge = await publish(['*'], { 'a.org': A, 'b.org': set(key('a', 'other')) });
    expect(await bridge.status()).toBe(503);
    expect(bridge.problem.code).toBe('kid_conflict');
  });

  test('one domain under two spellings is 503', async () => {
    const bridge = await publish(undefined, { 'a.org': A, 'A.org': B });
    expect(await bridge.status()).toBe(503);
    expect(bridge.problem.cause).toContain('two bundles');
  });
});

test('unchanged bytes reuse the documents made from them', () => {
  const publisher = new Publisher('all');
  const publish = (b) => publisher.publish({ 'a.org': Buffer.from(A), 'b.org': Buffer.from(b) });
  const first = publish(B);
  expect(publish(B).main).toBe(first.main);
  const changed = publish(set());
  expect(changed.main).not.toBe(first.main);
  expect(publisher.publish({ 'a.org': Buffer.from(A) }).domains.size).toBe(1);
});
