// docs/kubernetes.md on one real node. A kubelet must never run outside the guest.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { API_SERVER, CLUSTER_FILES, ETCD, WITH_BASIL } from '../../support/kubernetes.js';
import { blocksOf, readPage, sectionOf } from '../../support/pages.js';
import { mustRun, ROOT } from '../../support/processes.js';
import { tempDir, tempFile } from '../../support/setup.js';
import { buildImage } from '../deploy/image.js';
import { bootGuest, CERTIFICATES, DEB, TRUST_CA } from './guest.js';

const IMAGE = 'registry.example.org/basil-jwks-bridge:test';
const PAUSE = 'registry.example.org/pause:test';
const KEYS = 'curl -sSf --max-time 10 https://keys.example.org:30210/jwks.json';
const ADMIN = '--kubeconfig=/etc/kubernetes/admin.conf';

/** The guest has no registry, so step 2 of the page happens outside it, and gives archives. */
async function buildArchives() {
  const [directory, { buildah }] = [tempDir(), await buildImage()];
  await buildah('push', 'bridge', `docker-archive:${directory}/bridge.tar:${IMAGE}`);
  const source = tempFile('#include <unistd.h>\nint main() { pause(); }', 'pause.c');
  await mustRun('cc', ['-static', '-o', join(directory, 'pause'), source]);
  const pause = await buildah('from', 'scratch');
  await buildah('copy', pause, join(directory, 'pause'), '/');
  await buildah('config', '--entrypoint', '["/pause"]', pause);
  await buildah('commit', pause, `docker-archive:${directory}/pause.tar:${PAUSE}`);
  return directory;
}

const NETWORK = `ip link add node type dummy && ip address add 192.0.2.10/24 dev node
  ip link set node up && ip route add default via 192.0.2.1
  printf '127.0.0.1 localhost kubernetes.example.org\\n192.0.2.10 guest keys.example.org\\n' > /etc/hosts
  mkdir -p /etc/cni/net.d && echo '{"cniVersion": "0.4.0", "name": "pods", "type": "ptp",
    "ipam": {"type": "host-local", "subnet": "203.0.113.0/24", "routes": [{"dst": "0.0.0.0/0"}]}}' > /etc/cni/net.d/pods.conf`;

const CONTAINERD = `sed -i '/io.containerd.grpc.v1.cri"\\]/a sandbox_image = "${PAUSE}"' /etc/containerd/config.toml
  systemctl start containerd
  ctr -n k8s.io images import pause.tar && ctr -n k8s.io images import bridge.tar`;

const NODE = `echo '{"apiVersion": "kubelet.config.k8s.io/v1beta1", "kind": "KubeletConfiguration",
    "cgroupDriver": "cgroupfs", "authorization": {"mode": "AlwaysAllow"}, "syncFrequency": "10s",
    "authentication": {"anonymous": {"enabled": true}, "webhook": {"enabled": false}},
    "registerWithTaints": [{"key": "node-role.kubernetes.io/control-plane", "effect": "NoSchedule"}]}' > /etc/kubernetes/kubelet.json
  systemd-run -u kubelet kubelet ${ADMIN} --config /etc/kubernetes/kubelet.json
  systemd-run -u controllers kube-controller-manager ${ADMIN} --leader-elect=false --secure-port=0 \\
    --controllers=daemonset,serviceaccount,endpointslice,nodelifecycle
  systemd-run -u scheduler kube-scheduler ${ADMIN} --leader-elect=false --secure-port=0
  systemd-run -u proxy kube-proxy ${ADMIN} --conntrack-max-per-core=0`;

test('the Kubernetes page signs a workload in, through an update, a renewal and a restart of Basil', async () => {
  const [page, production] = [readPage('kubernetes.md'), readPage('production.md')];
  const prepare = `${CERTIFICATES}
    issue -subj /CN=kubernetes -addext subjectAltName=DNS:kubernetes.example.org -keyout cluster.key -out cluster.crt
    cp ${await buildArchives()}/*.tar . && mkdir bin
    cp ${ROOT}.cache/kubernetes/bin/{etcd,kube{ctl,let,-apiserver,-controller-manager,-scheduler,-proxy}} bin`;
  const { type, until, follow } = await bootGuest({ prepare });
  const step = (heading) => follow(sectionOf(page, heading));

  await follow(production.slice(0, production.indexOf('## 6. ')));
  await type(`dpkg --install ${DEB}\n${TRUST_CA}\n${NETWORK}\n${CONTAINERD}
    ln -s $PWD/bin/* /usr/local/bin/
    install -D cluster.crt /etc/kubernetes/pki/ca.crt && install cluster.key /etc/kubernetes/pki/ca.key
    ${CLUSTER_FILES}
    export KUBECONFIG=/etc/kubernetes/admin.conf IMAGE=${IMAGE}
    systemd-run -u etcd ${ETCD} && systemd-run -u api ${API_SERVER}`);
  await until('sleep 3; curl -sf --cacert cluster.crt https://kubernetes.example.org:6443/readyz');
  await type(NODE);
  await until('sleep 3; kubectl wait --for condition=Ready node guest');

  await step("1. Make the issuer URL the tokens' `iss`");
  await step('3. Start the bridge');
  const keys = await until(KEYS);
  await step('4. Tell the API server');
  await type(
    `systemctl kill -s KILL api; systemd-run -u api-with-basil ${API_SERVER} ${WITH_BASIL}`,
  );
  const signIn = sectionOf(page, '5. Sign in');
  await until(`sleep 3; ${blocksOf(signIn, 'sh')[0].trim()}`);
  await follow(signIn);
  expect(await type('stat -Lc %a /var/lib/kubelet/pods/*/volumes/*secret/tls/tls.key')).toBe(
    '440\n',
  );

  const [update, renewal] = blocksOf(sectionOf(page, 'Change the config or the certificate'), 'sh');
  const pods = () => type('kubectl -n basil-jwks-bridge get pods -o name');
  const before = await pods();
  await type(
    `while [ ! -e done ]; do ${KEYS} -o /dev/null -w '%{http_code}\\n' || true; sleep 0.5; done > statuses 2>&1 &`,
  );
  await type(
    `${update}kubectl -n basil-jwks-bridge wait --timeout 5m --for delete ${before}touch done; wait`,
  );
  const updated = await pods();
  expect(updated).not.toBe(before);
  expect(await type('cat statuses')).toMatch(/^(200\n){10,}$/);

  await type(`cp renewed/*.pem .\n${renewal}`);
  await until(`${KEYS} --pinnedpubkey public.pem`);

  await type(`systemctl stop basil\n! ${KEYS} && systemctl start basil`);
  expect([await until(KEYS), await pods()]).toEqual([keys, updated]);
  await follow(signIn);
});
