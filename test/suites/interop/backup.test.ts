// A backup that is running saves every request, whatever is wrong with the first forward-auth.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { expectAllServed, startClients } from './clients.js';
import { dropsName, passesOverrides, send, takesNameFromHeader } from './faults.js';
import { holdPort } from './held-port.js';
import { NEWEST, PROXIES } from './proxies.js';
import { sharedGate, startSite } from './site.js';

// About the longest that systemd lets a connection wait for a start that fails.
const FAILED_START_MS = 1500;

describe.each([...PROXIES, ...NEWEST])('%s', (name) => {
  const start = (context, auth) =>
    startSite(name, context, { isBusy: false, gates: { auth, backup: sharedGate() } });

  test('loses no request while systemd holds the port of a gate that crashes', async (context) => {
    const port = await holdPort(sharedGate());
    const clients = startClients(await start(context, port.url));
    const someWait = () => expect.poll(() => port.waiting.length).toBeGreaterThan(0);

    for (const [how, waitMs] of [
      ['reset', FAILED_START_MS],
      ['EOF', 100],
    ]) {
      await clients.progress();
      port.crash();
      for (const ms of [waitMs, 50, 0]) {
        await someWait();
        await sleep(ms);
        port.flush(how);
      }
      // These are answered by the new process.
      await someWait();
      port.start();
      // The proxy must go back to the first gate.
      await port.nextToken();
    }
    await clients.progress();
    expectAllServed(await clients.stop());
  });

  test('loses no request while the first gate has no keys', async (context) => {
    const site = await start(context, sharedGate('without keys'));
    const clients = startClients(site);
    await clients.progress();
    expectAllServed(await clients.stop());

    // Caddy asks the backup with lines of their own, after which the other guards must still run.
    for (const fault of [takesNameFromHeader, dropsName, passesOverrides])
      expect(await fault(site), fault.name).toEqual([]);
    const { status, reached } = await send(site, '/admin', ['Authorization', site.web]);
    expect([status, reached]).toEqual([403, []]);
  });
});
