import { expect, test } from 'vitest';
import { algOf, claimsOf, ISS, objectionsTo, testGateway } from './small-gateway.js';

const withNew = (fetched, old) => [
  ...old,
  ...fetched.filter((a) => !old.some((b) => a.kid === b.kid)),
];
const lastMatching = (pattern) => (claims) =>
  Object.entries(claims).findLast(([name]) => pattern.test(name))[1];

function oneInFourKeeps() {
  let [requests, kept] = [0, []];
  return (fetched) => {
    kept = withNew(fetched, kept);
    return requests++ % 4 ? fetched : kept;
  };
}

let firstJti = '';

test.each([
  ['no-token', /no token/, { isExempt: ({ token }) => !token }],
  ['signature', /algorithm none/, { isExempt: ({ token }) => algOf(token) === 'none' }],
  ['audience', /api-other/, { rules: { audience: undefined } }],
  ['expired', /expired/, { rules: { clockTolerance: 3600 } }],
  ['forged', /the iss "signer"/, { issOf: () => ISS }],
  ['forged', /iſs/, { issOf: lastMatching(/^iss$/iu) }],
  [
    'forged',
    /"iss:spiffe"/,
    { issOf: (claims) => (claims['iss:spiffe'] ? `spiffe:${claims['iss:spiffe']}` : claims.iss) },
  ],
  ['caller-header', /X_Spiffe_Id/, { page: (sub, headers) => headers.x_spiffe_id ?? sub }],
  [
    'caller-header',
    /X-User/,
    { page: (sub, headers) => JSON.stringify({ 'x-user': sub, ...headers }) },
  ],
  // It takes new keys only once it has none of those that are published.
  [
    'new-key',
    /still rejects/,
    { cache: (fetched, old) => (fetched[0].kid === old[0]?.kid ? old : fetched) },
  ],
  ['dropped-key', /still admits/, { cache: withNew }],
  // Of its four workers, one keeps the old keys.
  ['dropped-key', /still admits/, { cache: oneInFourKeeps() }],
  ['outage', /admitted a request with no token/, { isExempt: ({ isOutage }) => isOutage }],
  [
    'outage',
    /dropped key/,
    { isExempt: ({ token, isOutage }) => isOutage && claimsOf(token).jti === firstJti },
  ],
])('only %s objects to its fault: %s', async (name, detail, faults) => {
  firstJti = undefined;
  const intercept = ({ headers }) => {
    firstJti ??= claimsOf(headers.authorization?.slice('Bearer '.length)).jti;
  };
  expect(await objectionsTo({ ...faults, intercept })).toEqual([
    { name, status: 'fail', detail: expect.stringMatching(detail), fix: expect.any(String) },
  ]);
});

test('a failed step makes the command exit 1', async () => {
  const { code, ok, summary } = await testGateway({ issOf: () => ISS });
  expect({ code, ok, summary }).toEqual({ code: 1, ok: false, summary: ['fail forged'] });
});
