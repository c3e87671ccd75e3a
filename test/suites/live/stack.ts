// A real Basil on a real OpenBao, on loopback, in a temporary folder.
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { stringify } from 'smol-toml';
import { freePort, statusOf } from '../../support/http.js';
import { launch, mustRun, ROOT, run } from '../../support/processes.js';

// The defaults are where install.sh puts them.
export const BASIL_BIN = process.env.BASIL_BIN || `${ROOT}.cache/basil/bin/basil`;
export const BAO_BIN = process.env.BAO_BIN || `${ROOT}.cache/venv/bin/bao`;
export const HAS_BINARIES = [BASIL_BIN, BAO_BIN].every(existsSync);
export const ISSUER = 'https://keys.example.org';

const TOKEN = 'throwaway-root-token';
const KEY_TYPES = { RS256: 'rsa-2048', ES256: 'ecdsa-p256', ES384: 'ecdsa-p384' };
export const labelsFor = (iss) => ['svid_kind=jwt', 'trust_domain=example.org', `spiffe_id=${iss}`];
const LABELS = labelsFor('spiffe://example.org');

/** Nothing of the developer's own Basil or Vault may leak in. */
export function isolatedEnv(home) {
  const inherited = Object.keys(process.env).filter((name) => /^(BASIL|VAULT|BAO)_/.test(name));
  return { ...Object.fromEntries(inherited.map((name) => [name, undefined])), HOME: home };
}

function keysOf(issuers) {
  const entries = issuers.map(({ name, alg, labels = LABELS }) => [
    name,
    {
      description: 'a JWT-SVID issuer for one test',
      backend: 'bao',
      engine: 'transit',
      path: name,
      class: 'asymmetric',
      keyType: KEY_TYPES[alg],
      labels,
      writable: true,
      missing: 'generate',
    },
  ]);
  return Object.fromEntries(entries);
}

function catalogOf(keys, addr) {
  const bao = { kind: 'vault', addr, engines: ['transit'], mintKeyTypes: Object.values(KEY_TYPES) };
  return { schemaVersion: 1, backends: { bao }, keys };
}

// No grant for reading bundles: the Workload API needs none.
export const rule = (op, target) => ({ id: op, subjects: ['web'], action: [`op:${op}`], target });

function policyOf({ rules, uid, name }) {
  return {
    schemaVersion: 2,
    subjects: { web: { allOf: [{ kind: 'unix', uid }] } },
    roles: {},
    rules,
    config: { names: { users: { [uid]: name }, groups: {} }, memberships: {} },
  };
}

/**
 * `issuers` are `{ name, alg, labels? }`; `agent` adds top-level settings to Basil's file.
 * `viaProxy` turns OpenBao's URL into the one that Basil is given.
 */
export async function startStack(issuers, agent = {}, viaProxy = (url) => url) {
  const directory = mkdtempSync(join(tmpdir(), 'live-'));
  const write = (name, content) => {
    writeFileSync(join(directory, name), content, { mode: 0o600 });
    return join(directory, name);
  };
  const options = { cwd: directory, env: isolatedEnv(directory) };

  const baoListen = `127.0.0.1:${await freePort()}`;
  const baoUrl = `http://${baoListen}`;
  const listen = `127.0.0.1:${await freePort()}`;
  const socket = join(directory, 'basil.sock');
  const bao = launch(
    BAO_BIN,
    [
      'server',
      '-dev',
      '-dev-no-store-token',
      `-dev-root-token-id=${TOKEN}`,
      `-dev-listen-address=${baoListen}`,
    ],
    options,
  );
  async function askBao(method, path, body) {
    const headers = { 'x-vault-token': TOKEN };
    const response = await fetch(`${baoUrl}/v1/${path}`, {
      method,
      headers,
      body: JSON.stringify(body),
    });
    if (!response.ok) throw new Error(`${path}: ${await response.text()}`);
    return response.text();
  }

  let storeUrl = baoUrl;
  const names = issuers.map(({ name }) => name);
  const writeCatalogAndPolicy = () => ({
    catalog: write('catalog.json', JSON.stringify(catalogOf(stack.keys, storeUrl))),
    policy: write('policy.json', JSON.stringify(policyOf(stack))),
  });

  const stack = {
    /** The catalog's keys, the policy's rules and its caller's uid and name, for the next start or reload. */
    keys: keysOf(issuers),
    rules: [rule('mint', names), rule('rotate', names)],
    uid: process.geteuid(),
    name: 'web',
    /** Runs a command line as someone who has `basil` and `bao` set up for this stack. */
    shell(line, env) {
      const commands = `basil() { "$BASIL_BIN" "$@"; }; bao() { "$BAO_BIN" "$@"; }; ${line}`;
      const ours = { BASIL_BIN, BAO_BIN, BASIL_SOCKET: socket, BAO_ADDR: baoUrl, BAO_TOKEN: TOKEN };
      return mustRun('sh', ['-ec', commands], {
        ...options,
        env: { ...options.env, ...ours, ...env },
      });
    },
    socket,
    url: `http://${listen}`,
    bao,
    basil: undefined,
    configFile: join(directory, 'agent.toml'),
    async startBasil() {
      writeCatalogAndPolicy();
      stack.basil = launch(BASIL_BIN, ['agent', '--config', stack.configFile], options);
      await stack.basil.until(async () => (await statusOf(`${stack.url}/none`)) === 404);
      await stack.basil.until(() => stack.shell('basil health').catch(() => false));
    },
    /** The first line of `basil mint-jwt`, or the reason why Basil refuses. */
    async mintJwt(sub, claimsJson) {
      const flags = ['--key-id', names[0], '--sub', sub, '--ttl-secs', '900'];
      const args = ['--socket', socket, 'mint-jwt', ...flags, '--claims-json', claimsJson];
      const { code, stdout, stderr } = await run(BASIL_BIN, args, options);
      return code === 0 ? { token: stdout.split('\n')[0] } : { refusal: stderr };
    },
    rotate: (name) => stack.shell(`basil rotate --key-id ${name}`),
    /** Changes labels and grants in one step, and waits until Basil has taken them. */
    async reload(changes) {
      Object.assign(stack, changes);
      writeCatalogAndPolicy();
      stack.basil.stdout = '';
      stack.basil.child.kill('SIGHUP');
      await stack.basil.printed(/reload.*applied/i);
    },
    askBao,
    rotateInKeyStore: (name) => askBao('POST', `transit/keys/${name}/rotate`),
    /** By OpenBao's own count. */
    async keyStoreReads() {
      const metrics = await askBao('GET', 'sys/metrics?format=prometheus');
      return Number(/^\w+_route_read_transit_+count\S* (\S+)/m.exec(metrics)[1]);
    },
    async stop() {
      await Promise.all([stack.basil?.stop('SIGKILL'), bao.stop('SIGKILL')]);
      rmSync(directory, { recursive: true, force: true });
    },
  };

  try {
    await bao.printed(/Root Token:/);
    await askBao('POST', 'sys/mounts/transit', { type: 'transit' });
    storeUrl = await viaProxy(baoUrl);
    const passphrase = write('passphrase', 'a throwaway passphrase');
    const bundle = join(directory, 'bundle.sealed');
    const backend = `id=bao,type=openbao,addr=${storeUrl},token-file=${write('token', TOKEN)}`;
    const slot = `passphrase:file=${passphrase}`;
    await mustRun(
      BASIL_BIN,
      ['bundle', 'create', bundle, '--slot', slot, '--backend', backend],
      options,
    );
    const settings = {
      socket,
      bundle,
      ...writeCatalogAndPolicy(),
      'vault-addr': storeUrl,
      ...agent,
      logging: { stdout: { enable: true }, journald: { enable: false } },
      unlock: { 'unlock-passphrase-file': passphrase, 'unlock-passphrase-no-wipe': true },
      jwks: { enable: true, listen, issuer: ISSUER },
    };
    write('agent.toml', stringify(settings));
    await stack.startBasil();
  } catch (error) {
    await stack.stop();
    throw error;
  }
  return stack;
}
