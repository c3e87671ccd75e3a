// A real Basil on a real OpenBao, on loopback, in a temporary folder.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { stringify } from 'smol-toml';
import { freePort, statusOf } from '../support/http.js';
import { launch, mustRun } from '../support/processes.js';

const { BASIL_BIN, BAO_BIN } = process.env;
export const HAS_BINARIES = Boolean(BASIL_BIN && BAO_BIN);
export const ISSUER = 'https://keys.example.org';

const TOKEN = 'throwaway-root-token';
const KEY_TYPES = { RS256: 'rsa-2048', ES256: 'ecdsa-p256', ES384: 'ecdsa-p384' };
const LABELS = ['svid_kind=jwt', 'trust_domain=example.org', 'spiffe_id=spiffe://example.org'];

function catalogOf(issuers, addr) {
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
  const bao = { kind: 'vault', addr, engines: ['transit'], mintKeyTypes: Object.values(KEY_TYPES) };
  return { schemaVersion: 1, backends: { bao }, keys: Object.fromEntries(entries) };
}

// No grant for reading bundles: the Workload API needs none.
function policyOf(issuers) {
  const uid = process.geteuid();
  const rule = (id, keys) => ({
    id,
    subjects: ['tester'],
    action: [`op:${id}`],
    target: keys.map(({ name }) => name),
  });
  return {
    schemaVersion: 2,
    subjects: { tester: { allOf: [{ kind: 'unix', uid }] } },
    roles: {},
    rules: [
      rule(
        'mint',
        issuers.filter(({ mayMint = true }) => mayMint),
      ),
      rule('rotate', issuers),
    ],
    config: { names: { users: { [uid]: 'tester' }, groups: {} }, memberships: {} },
  };
}

/**
 * `issuers` are `{ name, alg, labels?, mayMint? }`; `agent` adds top-level settings to Basil's file.
 * `viaProxy` turns OpenBao's URL into the one that Basil is given.
 */
export async function startStack(issuers, agent = {}, viaProxy = (url) => url) {
  const directory = mkdtempSync(join(tmpdir(), 'live-'));
  const write = (name, content) => {
    writeFileSync(join(directory, name), content, { mode: 0o600 });
    return join(directory, name);
  };
  // Nothing of the developer's own Basil or Vault may leak in.
  const inherited = Object.keys(process.env).filter((name) => /^(BASIL|VAULT|BAO)_/.test(name));
  const env = {
    ...Object.fromEntries(inherited.map((name) => [name, undefined])),
    HOME: directory,
  };
  const options = { cwd: directory, env };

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
  const writeCatalogAndPolicy = (keys) => ({
    catalog: write('catalog.json', JSON.stringify(catalogOf(keys, storeUrl))),
    policy: write('policy.json', JSON.stringify(policyOf(keys))),
  });

  const stack = {
    socket,
    url: `http://${listen}`,
    bao,
    basil: undefined,
    configFile: join(directory, 'agent.toml'),
    async startBasil() {
      stack.basil = launch(BASIL_BIN, ['agent', '--config', stack.configFile], options);
      await stack.basil.until(async () => (await statusOf(`${stack.url}/none`)) === 404);
      await stack.basil.until(() =>
        mustRun(BASIL_BIN, ['--socket', socket, 'health'], options).catch(() => false),
      );
    },
    rotate: (name) => mustRun(BASIL_BIN, ['--socket', socket, 'rotate', '--key-id', name], options),
    /** Changes labels and grants in one step, and waits until Basil has taken them. */
    async reload(changed) {
      writeCatalogAndPolicy(changed);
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
      ...writeCatalogAndPolicy(issuers),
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
