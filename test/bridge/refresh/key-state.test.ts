import { expect, test } from 'vitest';
import { metricsOf, mockAndBridge } from '../../support/setup.js';

const key = (kid, x = '') => ({ kty: 'EC', kid: String(kid), x });

async function publisher() {
  const { mock, bridge } = await mockAndBridge({ 'admin-listen': '127.0.0.1:0' });
  async function publish(keys) {
    const text = JSON.stringify({ keys });
    mock.setBundles({ 'spiffe://example.org': text });
    expect(await bridge.text()).toBe(text);
  }
  return { bridge, publish };
}

test('the same keys in another order are no change, but another key under a kid is', async () => {
  const { bridge, publish } = await publisher();
  const changedAt = async () => (await metricsOf(bridge)).last_key_change_timestamp_seconds;
  await publish([key('a'), key('b')]);
  const first = await changedAt();
  await publish([key('b'), { x: '', kid: 'a', kty: 'EC' }]);
  expect([bridge.logged('keys changed').length, await changedAt()]).toEqual([1, first]);
  await publish([key('a', 'other'), key('b')]);
  expect(bridge.logged('keys changed')).toHaveLength(2);
});

test('keys that most verifiers skip are served, with one warning', async () => {
  const { bridge, publish } = await publisher();
  for (const use of ['sig', 'jwt-svid', 'jwt-svid']) await publish([{ ...key('a'), use }]);
  expect(bridge.logs.filter(({ level }) => level === 'warn')).toMatchObject([
    { step: 'key-use', cause: expect.stringContaining('"use":"jwt-svid"') },
  ]);
});

test("a set over a verifier's limit is served, with one warning", async () => {
  const { bridge, publish } = await publisher();
  const many = (length) => Array.from({ length }, (_, index) => key(index));
  const sized = (bytes) => [
    key('a', 'x'.repeat(bytes - JSON.stringify({ keys: [key('a')] }).length)),
  ];
  const mixed = [...many(100), { kty: 'RSA' }];
  for (const keys of [
    many(100),
    sized(51_199),
    mixed,
    many(101),
    many(101).reverse(),
    sized(51_200),
  ]) {
    await publish(keys);
  }
  expect(bridge.logs.filter(({ level }) => level === 'warn').map(({ cause }) => cause)).toEqual([
    expect.stringMatching(/101 keys.*AWS IAM/),
    expect.stringMatching(/51200 bytes.*Nimbus/),
  ]);
});
