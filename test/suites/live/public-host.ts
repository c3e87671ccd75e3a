// Where the commands of docs/verifiers.md and docs/leaked-key.md run, with every name as it is written.
import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { blocksOf, followPage, privateHost, readPage } from '../../support/pages.js';
import { COMMAND, mustRun, ROOT, serving } from '../../support/processes.js';
import { configFile, stopLater, tempDir } from '../../support/setup.js';
import { BAO_BIN, BASIL_BIN, ISSUER, isolatedEnv } from './stack.js';

const NAMES = ['keys.example.org', 'kubernetes.example.org'];

/** The text under a heading, up to the next heading. */
export function sectionOf(page, heading) {
  const section = readPage(page)
    .split(/^#+ /m)
    .find((text) => text.startsWith(heading));
  if (!section) throw new Error(`docs/${page} has no section "${heading}"`);
  return section;
}

/** A private host on which a workload has `basil`, `bao` and `basil-jwks-bridge`. */
export async function workloadHost(stack) {
  const [host, cwd] = [await privateHost(), tempDir()];
  symlinkSync(BASIL_BIN, join(cwd, 'basil'));
  symlinkSync(BAO_BIN, join(cwd, 'bao'));
  const wrapper = `#!/bin/sh\nexec "${COMMAND.join('" "')}" "$@"\n`;
  writeFileSync(join(cwd, 'basil-jwks-bridge'), wrapper, { mode: 0o755 });
  const proxies = Object.keys(process.env).filter((name) => /_proxy$/i.test(name));
  const env = {
    ...isolatedEnv(cwd),
    ...Object.fromEntries(proxies.map((name) => [name, undefined])),
    PATH: `${cwd}:${ROOT}.cache/kubernetes/bin:${process.env.PATH}`,
    BASIL_SOCKET: stack.socket,
  };
  return {
    ...host,
    cwd,
    env,
    shell: (commands) => host.mustRun('bash', ['-ec', commands], { cwd, env }),
    start: (command, args) => stopLater(host.launch(command, args, { cwd, env })),
    follow: (section) => followPage(section, { host, cwd, env }),
  };
}

/** The same, with an /etc of its own, in which the manual's names resolve and their certificate is trusted. */
export async function namedHost(stack) {
  const host = await workloadHost(stack);
  const [cert, key] = ['cert.pem', 'key.pem'].map((name) => join(host.cwd, name));
  await mustRun('openssl', [
    ...'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test'.split(' '),
    ...['-addext', `subjectAltName=${NAMES.map((name) => `DNS:${name}`)}`],
    ...['-out', cert, '-keyout', key],
  ]);
  await host.shell(`
    mkdir etc etc.work && mount -t overlay -o lowerdir=/etc,upperdir=etc,workdir=etc.work none /etc
    echo '127.0.0.1 localhost ${NAMES.join(' ')}' > /etc/hosts
    cp cert.pem /etc/ssl/certs/ca-certificates.crt`);
  Object.assign(host.env, {
    // Node has a CA store of its own, and the developer's variables may name others.
    NODE_EXTRA_CA_CERTS: cert,
    SSL_CERT_FILE: undefined,
    CURL_CA_BUNDLE: undefined,
    BAO_ADDR: 'http://127.0.0.1:8200',
    BAO_TOKEN: 'throwaway',
  });
  return { ...host, cert, key };
}

/** The same, with the bridge at https://keys.example.org and an OpenBao that signs its tokens in. */
export async function publicHost(stack, settings = {}) {
  const host = await namedHost(stack);
  const { cert, key } = host;
  const tls = { enable: true, 'cert-file': cert, 'key-file': key };
  const config = configFile(stack.socket, settings, {
    listen: '127.0.0.1:443',
    issuer: ISSUER,
    tls,
  });
  await serving(host.start('basil-jwks-bridge', ['serve', '--config', config]));
  const dev = ['-dev', '-dev-no-store-token', `-dev-root-token-id=${host.env.BAO_TOKEN}`];
  await host.start('bao', ['server', ...dev]).printed(/Root Token:/);
  await host.shell(blocksOf(sectionOf('verifiers.md', 'Stock OIDC clients'), 'sh').join(''));
  return { ...host, config };
}
