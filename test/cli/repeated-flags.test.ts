import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { cli } from '../support/processes.js';
import { mockBasil } from '../support/setup.js';

const warningOf = (flag, lost = '"a"') =>
  `warning: only the last ${flag} counts, so ${lost} is ignored; give it once\n`;

test('mint takes the last audience, and warns if that drops another', async () => {
  const { socket } = await mockBasil();
  const mint = (...names) =>
    cli(['mint', '--socket', socket, ...names.flatMap((name) => ['--audience', name])]);
  const { code, stdout, stderr } = await mint('a', 'b', 'c');
  expect([code, [decodeJwt(stdout).aud].flat(), stderr]).toEqual([
    0,
    ['c'],
    warningOf('--audience') + warningOf('--audience', '"b"'),
  ]);
  expect(await mint('a', 'a')).toMatchObject({ code: 0, stderr: '' });
});

test.concurrent.for([
  ['verify --iss a --iss b', '--iss'],
  ['check --token SECRET --token b', '--token', 'the earlier one'],
  ['mint -c a --config b', '--config'],
  ['mock serve --alg RS256 --alg ES256', '--alg', '"RS256"'],
  ['forward-auth --audience a --audience b', '--audience'],
  ['serve --listen a --listen b', '--listen'],
  ['test-gateway -H a:1 -H a:2 -d a -d b --token-header a:1 --token-header b', undefined],
  ['test-gateway --skip a --skip b --caller-header a --caller-header b', undefined],
  ['serve --enable --enable true', undefined],
  ['forward-auth --allow a --allow b', undefined],
  ['mock serve --trust-domain a --trust-domain b', undefined],
  ['serve --trust-domains a --trust-domains b', undefined],
])('%s', async ([line, flag, lost], { expect }) => {
  const { stderr } = await cli([...line.split(' '), '--help']);
  expect(stderr).toBe(flag ? warningOf(flag, lost) : '');
});
