// A real API server on etcd. It runs only on a private host or in the guest, where its ports are free.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseAllDocuments } from 'yaml';
import { recipe } from './gateways.js';
import { request } from './http.js';

/** The objects of kubernetes.yaml, by kind. */
export const MANIFEST = Object.fromEntries(
  parseAllDocuments(recipe('deploy/kubernetes.yaml', {})).map((each) => [
    each.get('kind'),
    each.toJS(),
  ]),
);

/** Expects the API server's certificate and key as ca.crt and ca.key in /etc/kubernetes/pki. */
export const CLUSTER_FILES = `echo throwaway,admin,1,system:masters > /etc/kubernetes/tokens.csv
  echo '{"apiVersion": "v1", "kind": "Config", "current-context": "a",
    "contexts": [{"name": "a", "context": {"cluster": "a", "user": "a"}}],
    "users": [{"name": "a", "user": {"token": "throwaway"}}],
    "clusters": [{"name": "a", "cluster": {"server": "https://kubernetes.example.org:6443",
      "certificate-authority": "/etc/kubernetes/pki/ca.crt"}}]}' > /etc/kubernetes/admin.conf
  echo '{"apiVersion": "apiserver.config.k8s.io/v1", "kind": "AdmissionConfiguration",
    "plugins": [{"name": "PodSecurity", "configuration": {"kind": "PodSecurityConfiguration",
      "apiVersion": "pod-security.admission.config.k8s.io/v1",
      "defaults": {"enforce": "restricted", "warn": "restricted"}}}]}' > /etc/kubernetes/admission.json`;

export const ETCD =
  'etcd --data-dir /etc/kubernetes/etcd --listen-client-urls http://127.0.0.1:2379 --advertise-client-urls http://127.0.0.1:2379';
export const API_SERVER =
  `kube-apiserver --etcd-servers=http://127.0.0.1:2379 --bind-address=127.0.0.1
  --advertise-address=192.0.2.10 --endpoint-reconciler-type=none --service-cluster-ip-range=198.51.100.0/24
  --tls-cert-file=/etc/kubernetes/pki/ca.crt --tls-private-key-file=/etc/kubernetes/pki/ca.key
  --service-account-key-file=/etc/kubernetes/pki/ca.crt --service-account-issuer=https://kubernetes.example.org
  --service-account-signing-key-file=/etc/kubernetes/pki/ca.key --token-auth-file=/etc/kubernetes/tokens.csv
  --authorization-mode=RBAC --admission-control-config-file=/etc/kubernetes/admission.json`.replace(
    /\s+/g,
    ' ',
  );
export const WITH_BASIL = '--authentication-config=/etc/kubernetes/basil/authentication.yaml';

/** On a `namedHost`, with this text as its authentication file. */
export async function startApiServer(host, authentication) {
  host.env.KUBECONFIG = '/etc/kubernetes/admin.conf';
  await host.shell(`mkdir -p /etc/kubernetes/{pki,basil}
    cp cert.pem /etc/kubernetes/pki/ca.crt && cp key.pem /etc/kubernetes/pki/ca.key
    ${CLUSTER_FILES}`);
  const start = (line) => host.start('env', line.split(' '));
  start(ETCD);
  const servers = [];
  async function restart(text) {
    await servers.pop()?.stop('SIGKILL');
    writeFileSync(join(host.cwd, 'authentication.yaml'), text);
    await host.shell('cp authentication.yaml /etc/kubernetes/basil/');
    servers.push(start(`${API_SERVER} ${WITH_BASIL}`));
    const isReady = async () => (await ask('throwaway', 'GET', '/readyz')).status === 200;
    await servers[0].until(() =>
      sleep(200)
        .then(isReady)
        .catch(() => false),
    );
  }
  const url = `https://127.0.0.1:${await host.reach(6443)}`;
  const tls = { ca: readFileSync(host.cert), servername: 'kubernetes.example.org' };
  const ask = (token, method, path, body) =>
    request(url + path, {
      ...tls,
      method,
      body,
      headers: { authorization: `Bearer ${token}`, 'content-type': 'application/json' },
    });
  await restart(authentication);

  /** The name under which a token signs in, or undefined. */
  async function whoIs(token) {
    const { status, body } = await ask(
      token,
      'POST',
      '/apis/authentication.k8s.io/v1/selfsubjectreviews',
      '{}',
    );
    if (![201, 401].includes(status)) throw new Error(`the API server answered ${status}: ${body}`);
    return JSON.parse(body).status.userInfo?.username;
  }
  return { restart, whoIs };
}
