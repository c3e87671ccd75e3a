import { Agent } from 'node:https';
import { join } from 'node:path';
import { parse as parseToml } from 'smol-toml';
import { expect, onTestFinished, test } from 'vitest';
import { resolveConfig } from '../../../src/bridge/config/config.js';
import { ca, makeCertificate, writeCertificate } from '../../support/certificates.js';
import { startHaproxy, startNginx } from '../../support/gateways.js';
import { freePort, request, statusOf } from '../../support/http.js';
import { MANIFEST } from '../../support/kubernetes.js';
import { readPage } from '../../support/pages.js';
import { COMMAND, mustRun } from '../../support/processes.js';
import {
  mockBasil,
  needsRoot,
  serveProcess,
  tempDir,
  tempFile,
  tempSocket,
} from '../../support/setup.js';

test('two bridges behind nginx, one killed under load: no failed request', async () => {
  const mock = await mockBasil();
  const replica = () =>
    serveProcess(
      mock.socket,
      { 'log-level': 'debug' },
      { issuer: 'https://keys.example/basil', tls: writeCertificate(tempDir()) },
    );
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

  expect([...answers]).toEqual([`200 ${(await request(bridges[1].jwks, { ca })).headers.etag}`]);
  expect(bridges[0].stdout.match(/"status":200/g).length).toBeGreaterThan(100);
  expect(await statusOf(bridges[0].jwks, { ca })).toBe(0);
});

const tlsReplica = ({ socket }) =>
  serveProcess(
    socket,
    { 'admin-listen': '127.0.0.1:0' },
    { issuer: 'https://keys.example/basil', tls: writeCertificate(tempDir()) },
  );

test('HAProxy takes a replica out while its Basil is stopped, and no request fails', async () => {
  const mocks = [await mockBasil({ socket: join(tempDir(), 'basil.sock') }), await mockBasil()];
  const haproxy = await startHaproxy(await Promise.all(mocks.map(tlsReplica)));
  async function bodies() {
    const seen = new Set();
    for (let count = 0; count < 20; count++)
      seen.add(String((await request(`${haproxy.url}/jwks.json`, { ca })).body));
    return seen;
  }
  // Real replicas have the same keys. These differ, to show which one answered.
  const of = (...basils) => new Set(basils.map((mock) => String(mock.bundle())));
  expect(await bodies()).toEqual(of(...mocks));

  await mocks[0].close();
  expect(await bodies()).toEqual(of(mocks[1]));
  await expect.poll(() => haproxy.stderr).toMatch(/bridges\/one is DOWN.*code: 503/);
  const restarted = await mockBasil({ socket: mocks[0].socket });
  await expect.poll(bodies).toEqual(of(restarted, mocks[1]));
});

test('neither balancer takes keys from a replica whose certificate it does not trust', async () => {
  const replica = await tlsReplica(await mockBasil());
  const [stranger] = makeCertificate('stranger').cert.split(/(?<=END CERTIFICATE-----\n)/);
  const nginx = await startNginx(await freePort(), [replica.url], stranger);
  const haproxy = await startHaproxy([replica, replica], stranger);
  expect(await statusOf(`${nginx}/jwks.json`, { ca })).toBe(502);
  expect(await statusOf(`${haproxy.url}/jwks.json`, { ca })).toBe(503);
});

test("HAProxy gives up root, and checks the replica's name whatever Host a client sends", async (context) => {
  needsRoot(context);
  const replicas = Array(2).fill(await tlsReplica(await mockBasil()));
  const [right, wrong] = [
    await startHaproxy(replicas),
    await startHaproxy(replicas, ca, 'b.example'),
  ];
  const statusWith = ({ url }, host) =>
    statusOf(`${url}/jwks.json`, { ca, servername: 'localhost', headers: { host } });
  expect([await statusWith(right, 'b.example'), await statusWith(wrong, 'localhost')]).toEqual([
    200, 503,
  ]);
  expect(await mustRun('ps', ['-o', 'user=,group=', '-p', right.child.pid])).toMatch(
    /^haproxy +haproxy$/m,
  );
});

test('while Basil is down, the probes keep the pod alive and out of the Service', async () => {
  const daemonSet = MANIFEST.DaemonSet;
  const { livenessProbe, readinessProbe } = daemonSet.spec.template.spec.containers[0];
  const mock = await mockBasil();
  const { admin, url } = await serveProcess(mock.socket, { 'admin-listen': '127.0.0.1:0' });
  const probe = ({ httpGet: { port, path } }) => statusOf({ admin, https: url }[port] + path);
  expect([await probe(livenessProbe), await probe(readinessProbe)]).toEqual([200, 200]);
  await mock.close();
  expect([await probe(livenessProbe), await probe(readinessProbe)]).toEqual([200, 503]);
});

test("the pod's config loads, and its ports are the ones that it listens on", () => {
  const { ConfigMap: configMap, DaemonSet: daemonSet } = MANIFEST;
  const config = resolveConfig(parseToml(configMap.data['bridge.toml']), {}, {});
  const { ports } = daemonSet.spec.template.spec.containers[0];
  expect(ports.map(({ containerPort: port }) => ({ host: '::', port }))).toEqual([
    config.listen,
    config.adminListen,
  ]);
});

// What a kernel with no IPv6 says.
const NO_IPV6 = `
#include <errno.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>
int socket(int family, int type, int protocol) {
  if (family != AF_INET6) return syscall(SYS_socket, family, type, protocol);
  errno = EAFNOSUPPORT;
  return -1;
}`;

test("the pod's address takes both families, or IPv4 on a node with no IPv6", async (context) => {
  needsRoot(context);
  const library = join(tempDir(), 'no-ipv6.so');
  await mustRun('cc', ['-shared', '-fPIC', '-o', library, tempFile(NO_IPV6, 'no-ipv6.c')]);
  // In a network of its own, so that the wildcard opens nothing.
  const script = `ip link set lo up
    LD_PRELOAD=$SHIM "$@" serve --socket ${tempSocket()} --listen '[::]:8210' >/dev/null &
    curl -so /dev/null -w '%{http_code} ' --retry 20 --retry-delay 1 --retry-connrefused 127.0.0.1:8210
    curl -so /dev/null -w '%{http_code}' '[::1]:8210'
    kill $!`;
  const statuses = (SHIM) =>
    mustRun('unshare', ['--net', 'sh', '-c', script, 'sh', ...COMMAND], { env: { SHIM } });
  expect([await statuses(''), await statuses(library)]).toEqual(['404 404', '404 000']);
});

test("the pod runs on Basil's nodes only, as a user that is not the image's", () => {
  const { spec } = MANIFEST.DaemonSet.spec.template;
  const [[label, value]] = Object.entries(spec.nodeSelector);
  expect(readPage('kubernetes.md')).toContain(`kubectl label node "$(hostname)" ${label}=${value}`);
  expect(spec.containers[0].image).toMatch(/^[^/]+\.invalid\//);
  expect(spec.volumes.find(({ secret }) => secret).secret.defaultMode).toBe(0o440);
  // Above the range from which hosts give ids to people first.
  expect(spec.securityContext.runAsUser).toBeGreaterThan(10_000);
  expect(spec.securityContext.runAsGroup).toBeGreaterThan(10_000);
});
