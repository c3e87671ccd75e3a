// A contender is { name, url, pid?, countCalls? }. `own` registers what must be undone.
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { stringify } from 'smol-toml';
import { startStack } from '../live/stack.js';
import { ca, writeCertificate } from '../support/certificates.js';
import { freePort, request, statusOf } from '../support/http.js';
import { launchNginx, NGINX } from '../support/nginx.js';
import { launch, launchCli, ROOT, serving } from '../support/processes.js';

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
  own(launch(process.execPath, [`${ROOT}test/bench/${name}`, ...args]));

/** Default settings, with metrics on. */
export async function startBridgeProcess(socket, settings, jwks = {}) {
  const file = join(scratch(), 'bridge.toml');
  const bridge = { 'admin-listen': '127.0.0.1:0', ...settings };
  writeFileSync(
    file,
    stringify({ socket, jwks: { enable: true, listen: '127.0.0.1:0', ...jwks }, bridge }),
  );
  return serving(own(launchCli(['serve', '--config', file])));
}

async function bothModes(socket, countCalls, jwks) {
  const contenders = [];
  for (const refresh of ['request', 'watch']) {
    const { jwks: url, child } = await startBridgeProcess(socket, { refresh }, jwks);
    contenders.push({ name: `${refresh} mode`, url, pid: child.pid, countCalls });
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

export async function againstMock({ keys = 2, secure = false, withCallPerRequest = false }) {
  const directory = scratch();
  const { socket, countCalls } = await startMock(keys);
  const tls = secure ? writeCertificate(directory) : undefined;
  const contenders = await bothModes(socket, countCalls, tls && { tls });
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
export async function againstBasil() {
  const stack = own(await startStack([{ name: 'signer', alg: 'RS256' }]));
  await stack.rotate('signer');
  const countCalls = stack.keyStoreReads;
  const url = `${stack.url}/jwks.json`;
  const listener = { name: "Basil's listener", url, pid: stack.basil.child.pid, countCalls };
  return [...(await bothModes(stack.socket, countCalls)), listener];
}
