import { once } from 'node:events';
import { createServer } from 'node:https';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { Gateway } from '../../../src/tools/test-gateway/gateway.js';
import { parseRequest } from '../../../src/tools/test-gateway/request.js';
import { ca, makeCertificate } from '../../support/certificates.js';
import { cli } from '../../support/processes.js';
import { httpServer, tempFile } from '../../support/setup.js';
import { only, testGateway } from './small-gateway.js';

const SECRET = 'hunter2';
const USUAL = '--audience api --listen 127.0.0.1:0 --alg ES256 --wait-secs 1'.split(' ');

/** What a server gets, as lines. */
async function received(flags) {
  const url = await httpServer(async (request, response) => {
    const { host: _host, connection: _connection, ...headers } = request.headersDistinct;
    const lines = Object.entries(headers).map(([name, values]) => `${name}=${values.join('|')}`);
    const head = Buffer.from([request.method, ...lines.sort()].join('\n'), 'latin1');
    response.end(`${head}\n${await text(request)}`);
  });
  const gateway = new Gateway(new URL(url), parseRequest(flags), 1, () => {});
  return (await gateway.send(undefined)).body.split('\n');
}

const FORM = 'content-type=application/x-www-form-urlencoded';

test.each([
  [{}, ['GET', '']],
  [{ data: ['a=é', 'b=2'] }, ['POST', 'content-length=8', FORM, 'a=é&b=2']],
  [{ method: 'DELETE', data: ['a'] }, ['DELETE', 'content-length=1', FORM, 'a']],
  [
    { data: ['{}'], header: ['Content-Type: application/json'] },
    ['POST', 'content-length=2', 'content-type=application/json', '{}'],
  ],
  [{ data: [''], header: ['Content-Type:'] }, ['POST', 'content-length=0', '']],
  [{ header: ['A: 1', 'a:2: 3;', 'B;', 'C: é€'] }, ['GET', 'a=1|2: 3;', 'b=', 'c=é€', '']],
  [
    { tokenHeader: ['X-Token'], header: ['Authorization: Basic a'] },
    ['GET', 'authorization=Basic a', ''],
  ],
])('%j is sent as curl sends it', async (flags, lines) => {
  expect(await received(flags)).toEqual(lines);
});

test('a file may have a BOM, CRLF and blank lines', async () => {
  const header = [`@${tempFile('\ufeffA: 1\r\n\r\nB: 2 \r\n')}`];
  const data = [`@${tempFile('\ufeff{"a":\r\n1}\r\n')}`];
  expect(await received({ header, data })).toEqual([
    'POST',
    'a=1',
    'b=2',
    'content-length=7',
    FORM,
    '{"a":1}',
  ]);
});

test('every step sends the request, with the bare token in --token-header', async () => {
  const seen = new Set();
  const faults = {
    tokenOf: (headers) => headers['x-token'],
    intercept({ method, headers }) {
      const names = ['x-api-key', 'x-tenant', 'content-length', 'authorization'];
      seen.add([method, ...names.map((name) => headers[name])].join());
    },
  };
  const flags = ['--method', 'PUT', '--data', 'abc', '--token-header', 'X-Token'];
  const headers = ['--header', '@-', '--header', 'X-Tenant: 7'];
  const input = `X-Api-Key: ${SECRET}\n`;
  const { summary, stdout, stderr } = await testGateway(faults, [...flags, ...headers], { input });
  expect([summary, ...seen]).toEqual([[], `PUT,${SECRET},7,3,`]);
  expect(stdout + stderr).not.toContain(SECRET);
});

test('a Host header is sent, but the certificate must fit the URL', async () => {
  const server = createServer(makeCertificate(), ({ headers }, response) =>
    response.writeHead(headers.host === 'shop.test' ? 200 : 404).end(),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const url = `https://127.0.0.1:${server.address().port}`;
  const env = { NODE_EXTRA_CA_CERTS: tempFile(ca, 'ca.pem') };
  const args = ['test-gateway', url, ...USUAL, ...only(), '-H', 'Host: shop.test'];
  expect((await cli(args, { env })).stdout).toMatch(/^ok +genuine/);
});

const errorOf = (flags) => {
  try {
    return parseRequest(flags);
  } catch ({ name, message }) {
    return `${name} ${message}`;
  }
};

test.each([
  [{ method: 'post' }, '--method: write a method in capitals'],
  [{ method: 'CONNECT' }, '--method: '],
  [{ header: ['A: 1', SECRET] }, "--header number 2: write 'Name: value'"],
  [{ header: [`X-Key ${SECRET}: a`] }, "--header number 1: write a header's name"],
  [{ header: [`X-Key: ${SECRET}\r\nB: 2`] }, '--header number 1: write'],
  [
    { header: [`Authorization: Basic ${SECRET}`] },
    '--header number 1: the command sets Authorization itself; leave it out, or',
  ],
  [{ header: [`x-t: ${SECRET}`], tokenHeader: ['X-T'] }, '--header number 1: the command sets x-t'],
  [{ header: ['Content-Length: 1'] }, '--header number 1: the command sets Content-Length'],
  [{ header: ['@/absent'] }, '--header: cannot read "/absent": it does not exist'],
  [{ data: ['@/absent'] }, '--data: cannot read'],
  [{ tokenHeader: [`X-T: ${SECRET}`] }, "--token-header: write a header's name"],
  [{ tokenHeader: ['A', 'B'] }, '--token-header: give it once'],
  [{ callerHeader: [`X-T: ${SECRET}`] }, "--caller-header: write a header's name"],
  [{ callerHeader: ['Authorization'] }, '--caller-header: the command sets Authorization'],
])('%j is refused', (flags, message) => {
  expect(errorOf(flags)).toContain(`ConfigError ${message}`);
  expect(errorOf(flags)).not.toContain(SECRET);
});

test('a value that is taken for the url is not printed', async () => {
  const { code, stdout } = await cli(['test-gateway', ...USUAL, '--header', 'X-Key:', SECRET]);
  expect([code, stdout]).toEqual([2, expect.stringContaining('the url: write an http')]);
  expect(stdout).not.toContain(SECRET);
});

test.each([
  [() => ['--header', `@${tempFile(`A: 1\n\n${SECRET}\n`)}`], /--header "@.*", line 3: write/],
  [() => [`--headers=X-Key: ${SECRET}`], /unknown option '--headers'/],
  [() => [`-uX-Key: ${SECRET}`], /unknown option '-u'/],
  [() => ['--header', 'X-Key:', SECRET], /too many arguments/],
])('a mistake exits 2, and prints no secret: %#', async (flags, message) => {
  const url = await httpServer((_, response) => response.end());
  const { code, stdout, stderr } = await cli(['test-gateway', url, ...USUAL, ...flags()]);
  expect([code, stdout + stderr]).toEqual([2, expect.stringMatching(message)]);
  expect(stdout + stderr).not.toContain(SECRET);
});
