import { expect, test } from 'vitest';
import {
  claimsOf,
  ISS,
  objectionsTo,
  only,
  resultOf,
  SUB,
  stepsWith,
  testGateway,
} from './small-gateway.js';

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
  ['no-token', /no token$/, { isExempt: ({ token }) => !token }],
  ['signature', /an empty signature/, { trusts: (token) => token.endsWith('.') }],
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
    /still rejects.*unknown kid.*cooldown/,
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

test.each([
  ['audience', 'a token with no audience', { trusts: (token) => !claimsOf(token).aud }],
  ['forged', `the iss "${ISS}-other"`, { issOf: ({ iss }) => iss.slice(0, ISS.length) }],
])('%s objects to a gateway that admits %s', async (step, what, faults) => {
  expect(await resultOf(step, faults)).toMatchObject({
    status: 'fail',
    detail: `it admits ${what}`,
  });
});

test.each([
  ['no', 'X-Spiffe-Id', (sub, headers) => (headers.authorization ? sub : headers['x-spiffe-id'])],
  ['a malformed', 'Remote-User', (sub, all) => sub ?? (all.authorization && all['remote-user'])],
  ['no', 'X-Client', (sub, headers) => sub ?? headers['x-client']],
])('no-token objects if %s token will do beside %s', async (token, header, believe) => {
  // It allows only one caller, so the spoof must name that one.
  const callerOf = (...args) => believe(...args) === SUB && SUB;
  expect(
    await resultOf('no-token', { callerOf }, { flags: { callerHeader: ['X-Client'] } }),
  ).toMatchObject({
    status: 'fail',
    detail: `it admits a request with ${token} token that names the caller in ${header}`,
    fix: expect.stringContaining('remove that header'),
  });
});

test('no-token names a login page as a possible cause', async () => {
  const { detail, fix } = await resultOf('no-token', {
    callerOf: (sub) => sub ?? 'please sign in',
  });
  expect(detail).toBe('it admits a request with no token');
  expect(fix).toMatch(/login page with the status 200.*give the URL of a page that it refuses/);
});

test('caller-header counts the headers that it tried, and takes more', async () => {
  const flags = { callerHeader: ['X-Client', 'X-Peer'] };
  const listing = (caller, headers) => JSON.stringify({ ...headers, caller });
  const callerOf = (sub, headers) => sub && (headers['x-peer'] ?? sub);
  const detailOf = async (...args) => (await resultOf('caller-header', ...args)).detail;
  const passed = (count) =>
    `none of ${count} identity headers changed the caller; name yours with --caller-header`;
  expect(await detailOf({ callerOf })).toBe(passed(14));
  expect(await detailOf({}, { flags })).toBe(passed(16));
  expect(await detailOf({ callerOf }, { flags })).toMatch(/the client named in X-Peer$/);
  // On a page that lists every header, a spoof counts if it displaces the real caller.
  const believesUser = (sub, headers) => sub && (headers['x-user'] ?? sub);
  expect(await detailOf({ page: listing, callerOf: believesUser })).toMatch(/named in X-User$/);
  expect(await detailOf({ page: listing }, { flags })).toMatch(/named in X-Client$/);
});

test('caller-header finds a spoof behind a list of allowed callers', async () => {
  const callerOf = (sub, headers) => sub && (headers['x-user'] ?? sub) === SUB && SUB;
  expect(await resultOf('caller-header', { callerOf })).toMatchObject({
    status: 'fail',
    detail: 'a caller that it refuses gets in by naming an allowed one in X-User',
  });
});

/** Of its `count` workers, all but the first still admit a good token in an outage. */
function workersWithKeys(count) {
  let [requests, good] = [0, undefined];
  return ({ token, isOutage }) => {
    good ??= token;
    return isOutage && token === good && requests++ % count !== 0;
  };
}

test.each([
  ['all workers keep', workersWithKeys(Number.POSITIVE_INFINITY)],
  ['one worker of two keeps', workersWithKeys(2)],
])('outage only warns if %s the keys', async (_name, isExempt) => {
  expect(await resultOf('outage', { isExempt })).toMatchObject({
    status: 'warn',
    detail: expect.stringContaining('what it does without keys is untested'),
    fix: expect.stringContaining('--wait-secs'),
  });
});

test('outage finds a gateway that fails open, though every other step is skipped', async () => {
  const { detail } = await resultOf('outage', { isExempt: ({ isOutage }) => isOutage });
  expect(detail).toBe('while the bridge answered 503, it admitted a request with no token');
});

test('with new-key skipped, outage works on a gateway that kept the dropped key', async () => {
  let isStale = true;
  // As go-oidc does, it takes the new keys only once it meets an unknown kid.
  function isExempt({ token }) {
    firstJti ??= claimsOf(token).jti;
    if (token && claimsOf(token).jti !== firstJti) isStale = false;
  }
  firstJti = undefined;
  const cache = (fetched, old) => (isStale && old.length > 0 ? old : fetched);
  expect(await stepsWith({ cache, isExempt }, { step: ['dropped-key', 'outage'] })).toMatchObject({
    'dropped-key': { status: 'fail' },
    outage: { status: 'ok' },
  });
});

test('a rate limit is not taken for a rejection', async () => {
  let count = 0;
  const intercept = (_, response) => ++count === 5 && response.writeHead(429).end();
  expect(await resultOf('no-token', { intercept })).toMatchObject({
    status: 'fail',
    detail: expect.stringContaining('429'),
    fix: expect.stringContaining('rate limit'),
  });
});

test('genuine says that a gateway with the wrong iss did fetch the keys', async () => {
  const { genuine } = await stepsWith({ iss: 'spiffe://other.org' });
  expect(genuine.detail).toMatch(/answered 401; it did fetch the keys$/);
  expect(genuine.fix).toMatch(/^it must expect the iss spiffe:\/\/example.org/);
});

test('a failed step makes the command exit 1', async () => {
  const { code, ok, summary } = await testGateway({ issOf: () => ISS }, only('forged'));
  expect([code, ok, summary]).toEqual([1, false, expect.arrayContaining(['fail forged'])]);
});
