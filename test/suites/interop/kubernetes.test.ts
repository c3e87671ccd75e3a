// The two Kubernetes files together, on a real API server and a real Basil. test/suites/host/ adds a node.
import { symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parse } from 'smol-toml';
import { expect, test } from 'vitest';
import { fetchJwtSvid } from '../../../src/common/workload/mint.js';
import { recipe } from '../../support/gateways.js';
import { MANIFEST, startApiServer } from '../../support/kubernetes.js';
import { blocksOf, readPage, sectionOf } from '../../support/pages.js';
import { ROOT, serving } from '../../support/processes.js';
import { mintForgeries } from '../live/forgeries.js';
import { namedHost } from '../live/public-host.js';
import { stackWith } from '../live/setup.js';
import { labelsFor } from '../live/stack.js';

const CONFIG = MANIFEST.ConfigMap.data['bridge.toml'];
const { issuer } = parse(CONFIG).jwks;
const WEB = 'spiffe://example.org/web';
const SYSTEM = 'system:kube-controller-manager';
const authentication = (changes) => recipe('verifiers/kubernetes/authentication.yaml', changes);
const withoutRule = (name) => ({
  [new RegExp(` *${name}:.*?}\\n`, 's').exec(authentication({}))[0]]: '',
});
const PATIENTLY = { timeout: 60_000, interval: 500 };

test('a token signs in through a rotation, no forgery does, and each guard has its control', async () => {
  const stack = await stackWith([{ name: 'signer', alg: 'ES256', labels: labelsFor(issuer) }]);
  const host = await namedHost(stack);
  // What the pod's mounts and the Service's node port would do.
  writeFileSync(join(host.cwd, 'bridge.toml'), CONFIG);
  await host.shell(`mount -t tmpfs none /run && ln -s ${dirname(stack.socket)} /run/basil
    install -D cert.pem /etc/tls/tls.crt && install key.pem /etc/tls/tls.key`);
  await host.offer(
    MANIFEST.Service.spec.ports[0].nodePort,
    `https://127.0.0.1:${await host.reach(8210)}`,
  );
  const serve = (...flags) =>
    serving(
      host.start('env', [
        '-u',
        'BASIL_SOCKET',
        'basil-jwks-bridge',
        'serve',
        '-c',
        'bridge.toml',
        ...flags,
      ]),
    );
  const bridge = await serve();

  const { whoIs, restart } = await startApiServer(host, authentication({}));
  const whoAmI = async (audience = 'kubernetes') =>
    whoIs(await fetchJwtSvid(stack.socket, audience));
  await expect.poll(whoAmI, PATIENTLY).toBe(WEB);
  expect(await whoAmI('api')).toBeUndefined();
  for (let count = 0; count < 2; count++) {
    await stack.rotate('signer');
    expect(await whoAmI()).toBe(WEB);
  }

  const { genuine, forgeries } = await mintForgeries(stack, issuer, 'kubernetes');
  const { token: asSystem } = await stack.mintJwt(
    SYSTEM,
    JSON.stringify({ aud: 'kubernetes', iſs: issuer }),
  );
  async function admitted() {
    await expect.poll(() => whoIs(genuine[0]), PATIENTLY).toBe(WEB);
    const names = new Set();
    for (const token of [...forgeries.map(({ token }) => token), asSystem])
      names.add(await whoIs(token));
    return [...names].filter(Boolean);
  }
  expect(await admitted()).toEqual([]);
  await restart(authentication(withoutRule('claimValidationRules')));
  expect(await admitted()).toEqual(['spiffe://example.org/admin']);

  await bridge.stop();
  await serve('--max-age-secs', '300');
  await restart(
    authentication({
      ...withoutRule('claimValidationRules'),
      ...withoutRule('userValidationRules'),
    }),
  );
  expect(await admitted()).toEqual(['spiffe://example.org/admin', SYSTEM]);
  // The control for the manifest's max-age-secs.
  await stack.rotate('signer');
  expect(await whoAmI()).toBeUndefined();
});

test("the page's manifest applies with no warning where pods are restricted, and Prometheus finds its pod", async () => {
  const host = await namedHost({});
  await startApiServer(host, authentication({}));
  symlinkSync(`${ROOT}config`, join(host.cwd, 'config'));
  const [commands] = blocksOf(sectionOf(readPage('kubernetes.md'), '3. Start the bridge'), 'sh');
  // With no node, the rollout of the last line would never end.
  const output = await host.shell(`exec 2>&1
    groupadd --force basil && cp cert.pem chain.pem && IMAGE=registry.example.org/bridge:1
    echo '{"apiVersion": "v1", "kind": "Node", "metadata": {"name": "'$(hostname)'"}}' | kubectl create -f -
    ${commands.replace(/.*rollout status.*/, '')}`);
  expect(output.match(/ (created|labeled)$/gm)).toHaveLength(7);
  expect(output).not.toMatch(/warning/i);

  // What the DaemonSet's controller would create.
  const pod = {
    apiVersion: 'v1',
    kind: 'Pod',
    metadata: { name: 'a' },
    spec: MANIFEST.DaemonSet.spec.template.spec,
  };
  writeFileSync(join(host.cwd, 'pod.json'), JSON.stringify(pod));
  const create = (namespace) =>
    host.shell(
      `kubectl -n ${namespace} create serviceaccount default; kubectl -n ${namespace} create -f pod.json`,
    );
  await expect(create('default')).rejects.toThrow(/violates PodSecurity/);
  await create('basil-jwks-bridge');

  await host.shell(
    `kubectl -n basil-jwks-bridge patch pod a --subresource status -p '{"status": {"podIP": "127.0.0.7"}}'`,
  );
  const job = recipe('deploy/prometheus-kubernetes.yaml', {
    '- role: pod': '- role: pod\n        kubeconfig_file: /etc/kubernetes/admin.conf',
  });
  writeFileSync(join(host.cwd, 'prometheus.yaml'), job);
  host.start(`${ROOT}.cache/prometheus/bin/prometheus`, [
    '--config.file=prometheus.yaml',
    '--web.listen-address=127.0.0.1:9090',
    '--storage.tsdb.path=data',
  ]);
  const targets = async () =>
    JSON.parse(await host.shell('curl -sf 127.0.0.1:9090/api/v1/targets'))
      .data.activeTargets.map(({ labels }) => `${labels.job} ${labels.instance}`)
      .sort();
  await expect.poll(targets, PATIENTLY).toEqual(['basil-jwks-bridge 127.0.0.7:8202']);
});
