// A contender is { name, url, pid?, countCalls? }. `own` registers what must be undone.
import { existsSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { stringify } from 'smol-toml';
import { ca, writeCertificate } from '../../support/certificates.js';
import { freePort, request, statusOf } from '../../support/http.js';
import { launchNginx, NGINX } from '../../support/nginx.js';
import { EXECUTABLE, launch, ROOT, serving } from '../../support/processes.js';
import { startStack } from '../live/stack.js';

const undo = [];

export function own(program) {
  undo.push(() => program.stop('SIGKILL'));
  return program;
}

export async function cleanUp() {
  for (const step of undo.splice(0).reverse()) await step();
}

export function scratch() {
  const directory = mkdtempSync(join(tmpdir(), 'bench-'));
  undo.push(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

export const script = (name, ...args) =>
  own(launch(process.execPath, [`${ROOT}test/suites/bench/${name}`, ...args]));

const UNIT = readFileSync(`${ROOT}config/deploy/basil-jwks-bridge.service`, 'utf8');
const UNIT_VARIABLES = Object.fromEntries(
  [...UNIT.matchAll(/^Environment=(\w+)=(.*)$/gm)].map(([, ...pair]) => pair),
);

/** How to start the bridge: as the executable, or on Node from a built checkout. */
export const AS_EXECUTABLE = {
  name: 'executable',
  command: [EXECUTABLE],
  env: UNIT_VARIABLES,
};
export const onNode = (root = ROOT) => ({
  name: root === ROOT ? 'Node' : basename(root),
  command: [process.execPath, join(root, 'dist/cli/main.js')],
  env: UNIT_VARIABLES,
});

/** Default settings, with metrics on. */
export async function startBridgeProcess(socket, settings, jwks = {}, form = AS_EXECUTABLE) {
  const file = join(scratch(), 'bridge.toml');
  const bridge = { 'admin-listen': '127.0.0.1:0', ...settings };
  writeFileSync(
    file,
    stringify({ socket, jwks: { enable: true, listen: '127.0.0.1:0', ...jwks }, bridge }),
  );
  const [command, ...args] = [...form.command, 'serve', '--config', file];
  return serving(own(launch(command, args, { env: form.env })));
}

/** A baseline is a built checkout, or an executable. */
export const formOf = (path) =>
  statSync(path).isFile()
    ? { name: basename(path), command: [path], env: UNIT_VARIABLES }
    : onNode(path);

async function bothModes(socket, countCalls, baselines, jwks) {
  const contenders = [];
  for (const form of [AS_EXECUTABLE, onNode(), ...baselines.map(formOf)]) {
    for (const refresh of ['request', 'watch']) {
      const { jwks: url, child } = await startBridgeProcess(socket, { refresh }, jwks, form);
      contenders.push({ name: `${refresh} mode, ${form.name}`, url, pid: child.pid, countCalls });
    }
  }
  return contenders;
}

export async function startMock(keys) {
  const socket = join(scratch(), 'basil.sock');
  const mock = script('mock.js', socket, String(keys));
  await mock.printed(/listening/);
  async function countCalls() {
    mock.stdout = '';
    mock.child.stdin.write('\n');
    return Number((await mock.printed(/calls (\d+)/))[1]);
  }
  return { socket, countCalls };
}

/** Saves the bridge's response in `directory`, for the static servers to send. */
export async function saveResponse(url, directory) {
  const { body, headers } = await request(url, { ca });
  const { date: _date, connection: _connection, 'keep-alive': _keepAlive, ...ours } = headers;
  writeFileSync(join(directory, 'jwks.json'), body);
  writeFileSync(join(directory, 'headers.json'), JSON.stringify(ours));
}

export async function againstMock(
  { keys = 2, secure = false, withCallPerRequest = false },
  baselines,
) {
  const directory = scratch();
  const { socket, countCalls } = await startMock(keys);
  const tls = secure ? writeCertificate(directory) : undefined;
  const contenders = await bothModes(socket, countCalls, baselines, tls && { tls });
  await saveResponse(contenders[0].url, directory);

  async function add(name, start, more = {}) {
    const port = await freePort();
    const program = start(String(port));
    const url = `${secure ? 'https' : 'http'}://127.0.0.1:${port}/jwks.json`;
    await program.until(() => statusOf(url, { ca }));
    contenders.push({ name, url, pid: program.child.pid, ...more });
  }
  await add('bare node:http', (port) => script('bare.js', port, directory));
  if (withCallPerRequest) {
    const start = (port) => script('call-per-request.js', port, socket);
    await add('one call per request', start, { countCalls });
  }
  if (existsSync(NGINX)) {
    const ssl = secure ? 'ssl; ssl_certificate cert.pem; ssl_certificate_key key.pem' : '';
    const site = (port) =>
      `server { listen 127.0.0.1:${port} ${ssl}; root ${directory}; keepalive_requests 100000000; }`;
    await add('nginx', (port) => own(launchNginx(directory, site(port))));
  }
  return contenders;
}

/** Here the calls counted are reads of the key store. */
export async function againstBasil(baselines) {
  const stack = own(await startStack([{ name: 'signer', alg: 'RS256' }]));
  await stack.rotate('signer');
  const countCalls = stack.keyStoreReads;
  const url = `${stack.url}/jwks.json`;
  const listener = { name: "Basil's listener", url, pid: stack.basil.child.pid, countCalls };
  const contenders = [...(await bothModes(stack.socket, countCalls, baselines)), listener];
  if (process.env.SPIRE_OIDC_BIN)
    return [...contenders, await spireProvider(stack.socket, countCalls)];
  console.log("SKIPPED: SPIRE's provider needs SPIRE_OIDC_BIN\n");
  return contenders;
}

async function spireProvider(socket, countCalls) {
  const [file, address] = [join(scratch(), 'provider.conf'), `127.0.0.1:${await freePort()}`];
  const config = `
    log_level = "error"
    domains = ["127.0.0.1"]
    insecure_addr = "${address}"
    allow_insecure_scheme = true
    workload_api {
      socket_path = "${socket}"
      trust_domain = "example.org"
    }`;
  writeFileSync(file, config);
  const provider = own(launch(process.env.SPIRE_OIDC_BIN, ['-config', file]));
  const url = `http://${address}/keys`;
  await provider.until(async () => (await statusOf(url)) === 200);
  return { name: "SPIRE's provider", url, pid: provider.child.pid, countCalls };
}
