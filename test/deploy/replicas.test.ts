import { Agent } from 'node:https';
import { parse as parseToml } from 'smol-toml';
import { expect, onTestFinished, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { resolveConfig } from '../../src/config/config.js';
import { ca } from '../support/certificates.js';
import { recipe, startNginx } from '../support/gateways.js';
import { freePort, request, statusOf } from '../support/http.js';
import { ROOT, run } from '../support/processes.js';
import { mockBasil, serveProcess, tempFile } from '../support/setup.js';

test('two bridges behind nginx, one killed under load: no failed request', async () => {
  const mock = await mockBasil();
  const replica = () =>
    serveProcess(mock.socket, { 'log-level': 'debug' }, { issuer: 'https://keys.example/basil' });
  const bridges = [await replica(), await replica()];
  const front = await startNginx(
    await freePort(),
    bridges.map(({ url }) => url),
  );
  const agent = new Agent({ ca, keepAlive: true });
  onTestFinished(() => agent.destroy());

  let sent = 0;
  const answers = new Set();
  async function client() {
    while (++sent <= 4000) {
      if (sent === 1000) bridges[0].child.kill('SIGKILL');
      const { status, headers } = await request(`${front}/jwks.json`, { agent });
      answers.add(`${status} ${headers.etag}`);
    }
  }
  await Promise.all(Array.from({ length: 32 }, client));

  expect([...answers]).toEqual([`200 ${(await request(bridges[1].jwks)).headers.etag}`]);
  expect(bridges[0].stdout.match(/"status":200/g).length).toBeGreaterThan(100);
  expect(await statusOf(bridges[0].jwks)).toBe(0);
});

test('the Kubernetes file fits the schema, where a misspelt one does not', async () => {
  const validate = (text) =>
    run(`${ROOT}.cache/venv/bin/kubernetes-validate`, ['--strict', tempFile(text, 'k.yaml')]);
  const { code, stdout } = await validate(recipe('kubernetes.yaml', {}));
  expect(code, stdout).toBe(0);
  expect(stdout.match(/passed for resource/g)).toHaveLength(3);
  expect((await validate(recipe('kubernetes.yaml', { livenessProbe: 'liveProbe' }))).code).not.toBe(
    0,
  );
});

test('while Basil is down, the probes keep the pod alive and out of the Service', async () => {
  const daemonSet = parseAllDocuments(recipe('kubernetes.yaml', {}))[1].toJS();
  const { livenessProbe, readinessProbe } = daemonSet.spec.template.spec.containers[0];
  const mock = await mockBasil();
  const { admin, url } = await serveProcess(mock.socket, { 'admin-listen': '127.0.0.1:0' });
  const probe = ({ httpGet: { port, path } }) => statusOf({ admin, https: url }[port] + path);
  expect([await probe(livenessProbe), await probe(readinessProbe)]).toEqual([200, 200]);
  await mock.close();
  expect([await probe(livenessProbe), await probe(readinessProbe)]).toEqual([200, 503]);
});

test("the pod's config loads, and its ports are the ones that it listens on", () => {
  const documents = parseAllDocuments(recipe('kubernetes.yaml', {}));
  const [configMap, daemonSet] = documents.map((document) => document.toJS());
  const config = resolveConfig(parseToml(configMap.data['bridge.toml']), {}, {});
  const { ports } = daemonSet.spec.template.spec.containers[0];
  expect(ports.map(({ containerPort: port }) => ({ host: '0.0.0.0', port }))).toEqual([
    config.listen,
    config.adminListen,
  ]);
});
