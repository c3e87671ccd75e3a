// Our prometheus.yaml and alerts.yaml on a real Prometheus, beside a bridge that nobody asks.
import { copyFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { recipe } from '../../support/gateways.js';
import { freePort, request, statusOf } from '../../support/http.js';
import { launch, ROOT } from '../../support/processes.js';
import { serveProcess, stopLater, tempFile } from '../../support/setup.js';
import { stackWith } from './setup.js';

test('a sealed key store raises an alert with no traffic, and unsealing it ends the alert', async () => {
  const stack = await stackWith();
  const bridge = await serveProcess(stack.socket, { 'admin-listen': '127.0.0.1:0' });
  const changes = { '127.0.0.1:8202': new URL(bridge.admin).host, '15s': '1s' };
  const config = tempFile(recipe('deploy/prometheus.yaml', changes), 'prometheus.yaml');
  copyFileSync(`${ROOT}config/deploy/alerts.yaml`, join(dirname(config), 'alerts.yaml'));
  const address = `127.0.0.1:${await freePort()}`;
  const flags = [`--config.file=${config}`, `--web.listen-address=${address}`];
  const prometheus = stopLater(
    launch(`${ROOT}.cache/prometheus/bin/prometheus`, flags, { cwd: dirname(config) }),
  );
  const api = async (path) =>
    JSON.parse((await request(`http://${address}/api/v1/${path}`)).body).data;
  // An alert is listed from the moment that its condition holds. alerts.test.ts has the wait after that.
  const alerts = async () => (await api('alerts')).alerts.map(({ labels }) => labels.alertname);
  const soon = { timeout: 60_000, interval: 500 };

  expect(await statusOf(bridge.jwks)).toBe(200);
  await prometheus.until(async () => (await statusOf(`http://${address}/-/ready`)) === 200);
  await prometheus.until(async () => (await api('query?query=up')).result.length > 0);
  await expect.poll(alerts, soon).toEqual([]);
  expect((await api('targets')).activeTargets).toHaveLength(1);

  await stack.askBao('POST', 'sys/seal');
  await expect.poll(alerts, soon).toContain('JwksBridgeNoKeys');
  await stack.askBao('POST', 'sys/unseal', { key: /Unseal Key: (\S+)/.exec(stack.bao.stdout)[1] });
  await expect.poll(alerts, soon).not.toContain('JwksBridgeNoKeys');
});
