// What is particular to HAProxy's guard: its health check, its script's sockets, and its Lua setting.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { request, statusOf } from '../../support/http.js';
import { httpServer, tempFile } from '../../support/setup.js';
import { expectAllServed, startClients } from './clients.js';
import { send } from './faults.js';
import { sharedGate, startGate, startSite } from './site.js';

const inGlobal = (line) => ({ '# It starts as root': `${line}\n#` });

describe.each(['HAProxy', 'HAProxy (newest)'])('%s', (name) => {
  const start = (context, options) => startSite(name, context, { isBusy: false, ...options });

  test('loses no request at a full maxconn', async (context) => {
    const gate = await startGate();
    const site = await start(context, {
      change: inGlobal('maxconn 100'),
      gates: { auth: gate.url },
    });
    // With no kept connections, those who queue get their turn.
    const clients = startClients(site, { count: 150, keepAlive: false });
    await clients.progress();
    // The worst case, in which HAProxy gets the verdicts for all its connections at once.
    gate.child.kill('SIGSTOP');
    await sleep(300);
    site.gateway.child.kill('SIGSTOP');
    gate.child.kill('SIGCONT');
    await sleep(150);
    site.gateway.child.kill('SIGCONT');
    await clients.progress();
    expectAllServed(await clients.stop());
  });

  test('takes any answer of the first gate for health, and never checks the backup', async (context) => {
    const asked = { first: [], backup: [] };
    // A gate of 0.6.0 answers the check with 500.
    const gate = (paths) =>
      httpServer(({ url }, response) => {
        paths.push(url);
        response.writeHead(url === '/@ping' ? 500 : 401).end();
      });
    const gates = { auth: await gate(asked.first), backup: await gate(asked.backup) };
    const site = await start(context, { gates });
    const checks = () => asked.first.filter((path) => path === '/@ping').length;
    await expect.poll(checks).toBeGreaterThan(2);

    expect(site.gateway.stderr).not.toContain('wrong status');
    expect(asked.backup).not.toContain('/@ping');
  });

  test('lets 250 requests wait for a silent gate, and then only probes it', async (context) => {
    // The first gate passes its check. Only the backup gives a 401.
    const held = [];
    const auth = await httpServer(({ headers }, response) => {
      if (headers['x-forwarded-uri'] === '/held') held.push(response.writeHead(403));
      else response.writeHead(403).end();
    });
    // Each thread has its own count, and a slow check must not decide.
    const change = {
      'lua-load-per-thread': 'nbthread 1\nlua-load-per-thread',
      'fall 1': 'fall 100',
    };
    const { url } = await start(context, { change, gates: { auth, backup: sharedGate() } });
    const ask = (count) => Array.from({ length: count }, () => statusOf(`${url}/held`));

    const admitted = ask(240);
    await expect.poll(() => held.length).toBe(240);
    await sleep(1000);
    admitted.push(...ask(10));
    await expect.poll(() => held.length).toBe(250);
    const late = ask(30);
    expect(await Promise.race(late)).toBe(401);
    expect(held.length).toBeLessThan(280);

    for (const response of held.splice(0)) response.end();
    expect(new Set(await Promise.all(admitted))).toEqual(new Set([403]));
    expect(await statusOf(url)).toBe(403);
  });

  test.for(['SIGSTOP', 'SIGKILL'])(
    'turns to the backup after a %s, and loses no request',
    async (signal, context) => {
      const first = await startGate();
      const site = await start(context, { gates: { auth: first.url, backup: sharedGate() } });
      const clients = startClients(site);
      await clients.progress();
      first.child.kill(signal);
      const states = () => site.gateway.stderr.match(/(?<=first is )(UP|DOWN)/g);
      await site.gateway.until(() => states()?.at(-1) === 'DOWN');

      // A request that still asked a frozen gate first would take 5 s.
      const options = { headers: { host: 'app.example.org' }, signal: AbortSignal.timeout(4500) };
      expect((await request(site.url, options)).status).toBe(401);
      first.child.kill('SIGCONT');
      expectAllServed(await clients.stop());
    },
  );
});

test.for([
  [undefined, 'boolean'],
  ['pre-3.1-bug', 'number'],
])(
  "with BASIL_LUA_BOOL_CONVERSION=%s, a user's own Lua gets a %s",
  async ([value, type], context) => {
    const script =
      'core.register_fetches("own", function(txn) return type(txn.f:always_true()) end)';
    const site = await startSite('HAProxy (newest)', context, {
      isBusy: false,
      change: {
        ...inGlobal(`zero-warning\nlua-load ${tempFile(script, 'own.lua')}`),
        default_backend: 'http-response set-header own %[lua.own]\ndefault_backend',
      },
      proxy: { env: { BASIL_LUA_BOOL_CONVERSION: value } },
    });
    const { status, headers } = await send(site, '/', ['Authorization', site.web]);
    expect([status, headers.own]).toEqual([200, type]);
  },
);
