// docs/tokens.md on a real Basil. No registry has spiffe-helper, so its section has no test.
import { expect, onTestFinished, test } from 'vitest';
import { fetchJwtSvid } from '../../../src/common/workload/mint.js';
import { startMockBasil } from '../../../src/mock/index.js';
import { startForwardAuth } from '../../support/forward-auth.js';
import { request } from '../../support/http.js';
import { blocksOf, readPage } from '../../support/pages.js';
import { ROOT } from '../../support/processes.js';
import { serveProcess } from '../../support/setup.js';
import { workloadHost } from './public-host.js';
import { stackWith } from './setup.js';

const PAGE = readPage('tokens.md');
const [[SCRIPT], [PYTHON]] = [blocksOf(PAGE, 'sh'), blocksOf(PAGE, 'python')];

/** A private host that has Basil's socket where the page says. */
async function callerHost({ socket }) {
  const host = await workloadHost({ socket });
  await host.shell(
    `mount -t tmpfs none /run && mkdir /run/basil && ln -s ${socket} /run/basil/basil.sock`,
  );
  return host;
}

async function protectOrders(stack) {
  const { url } = await startForwardAuth((await serveProcess(stack.socket)).jwks, {
    audience: 'orders',
  });
  const ask = (token) => request(url, { headers: { authorization: `Bearer ${token}` } });
  return { url, ask };
}

test('the script is admitted, and sends nothing while Basil is down', async () => {
  const stack = await stackWith();
  const host = await callerHost(stack);
  await host.offer(8000, (await protectOrders(stack)).url);
  const runScript = () => host.run('sh', ['-c', SCRIPT], { cwd: host.cwd, env: host.env });
  expect(await runScript()).toMatchObject({ code: 0, stdout: '200\n' });
  await stack.basil.stop();
  expect(await runScript()).toEqual({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('start Basil'),
  });
});

test('a token whose key was dropped gets invalid_token, and a new one passes at once', async () => {
  const stack = await stackWith();
  const { ask } = await protectOrders(stack);
  const old = await fetchJwtSvid(stack.socket, 'orders');
  expect((await ask(old)).status).toBe(200);

  await stack.rotate('signer');
  await stack.rotate('signer');
  await expect.poll(async () => (await ask(old)).status).toBe(401);
  const [, challenge] = /\| 401, with `(.*?)`/.exec(PAGE);
  expect((await ask(old)).headers['www-authenticate']).toContain(challenge);
  expect((await ask(await fetchJwtSvid(stack.socket, 'orders'))).status).toBe(200);
});

test("Python's spiffe needs the page's option on a real Basil, and not on the mock", async () => {
  const python = (host, code) =>
    host.run(`${ROOT}.cache/venv/bin/python`, ['-c', code], { env: host.env });
  const stack = await stackWith();
  const [host, { ask }] = [await callerHost(stack), await protectOrders(stack)];
  const { stdout, stderr } = await python(host, PYTHON);
  expect((await ask(stdout.trim())).headers['x-spiffe-id'], stderr).toBe(
    'spiffe://example.org/web',
  );

  const withoutOption = PYTHON.replace(/^options = .*/m, 'options = []');
  expect((await python(host, withoutOption)).stderr).toContain('RST_STREAM');
  const mock = await startMockBasil();
  onTestFinished(() => mock.close());
  expect(await python(await callerHost(mock), withoutOption)).toMatchObject({ code: 0 });
});
