// Each gateway's recipe under mixed load, judged by what reaches the service.
import { once } from 'node:events';
import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { connect, request, tally } from '../../support/http.js';
import { WEB, webSocketHandshake } from './faults.js';
import { bearer, GATEWAYS, startBridgeProcess, startSite } from './site.js';

// `npm run soak:gateways` makes this minutes.
const LOAD_MS = Number(process.env.LOAD_SECONDS ?? 4) * 1000;
const CLIENTS = 200;
const WAVE = 10;
const POSTERS = 8;
const CALLERS = 5;
const HANG_MS = 30_000;
const HOST = 'app.example.org';

/** A path says who sends it, so that the service can tell what it should have been told. */
const callerOf = (path) => /^\/load\/(\d)\//.exec(path)?.[1];
const idOf = (caller) => `${WEB}/${caller}`;

/** Runs the load, and gives what each kind of client got, and what the service made of it. */
async function runLoad({ url, service }) {
  const endsAt = performance.now() + LOAD_MS;
  const isOn = () => performance.now() < endsAt;
  const mint = () => Promise.all([...Array(CALLERS).keys()].map((at) => bearer(idOf(at))));
  let tokens = await mint();
  const outcomes = {};
  const note = (outcome) => {
    outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
  };
  const failed = (error) => ({ status: error.code ?? error.name });

  let sent = 0;
  async function ask(agent, method, body) {
    const number = sent++;
    const caller = number % 4 === 3 ? 'nobody' : number % CALLERS;
    const headers = { host: HOST, ...(tokens[caller] && { authorization: tokens[caller] }) };
    const options = { agent, method, headers, body, signal: AbortSignal.timeout(HANG_MS) };
    const answer = await request(`${url}/load/${caller}/${number}`, options).catch(failed);
    const isOwnPage = String(answer.body) === `for ${idOf(caller)}`;
    const kind = tokens[caller] ? method : `${method} with no token`;
    note(`${kind}: ${answer.status}${answer.status === 200 && !isOwnPage ? ', wrong page' : ''}`);
  }

  // New connections come in a burst with each wave, which is when a proxy has to dial.
  async function wave(clients, method, body) {
    const agent = new http.Agent({ keepAlive: true });
    const client = async () => {
      for (let count = 0; count < WAVE; count++) await ask(agent, method, body);
    };
    await Promise.all(Array.from({ length: clients }, client));
    agent.destroy();
  }
  async function waves(...args) {
    while (isOn()) await wave(...args);
  }

  async function webSocket() {
    const client = await connect(url);
    const answered = () =>
      Promise.race([
        once(client.socket, 'data', { signal: AbortSignal.timeout(HANG_MS) }).catch(() => {}),
        client.closed,
      ]);
    const head = `GET /load/0/socket HTTP/1.1\r\nHost: ${HOST}\r\n`;
    client.socket.write(head + webSocketHandshake(tokens[0]));
    await answered();
    let isOpen = client.received.startsWith('HTTP/1.1 101');
    for (let count = 0; isOpen && (count === 0 || isOn()); count++) {
      client.socket.write(`ping ${count}`);
      await answered();
      isOpen = client.received.endsWith(`ping ${count}`);
      await sleep(100);
    }
    client.socket.destroy();
    note(`WebSocket: ${isOpen ? 'echoed' : 'broken'}`);
  }

  const uploads = [];
  async function slowUploads() {
    while (isOn()) {
      const headers = { host: HOST, authorization: tokens[1] };
      const options = { method: 'PUT', headers, signal: AbortSignal.timeout(HANG_MS) };
      const upload = http.request(`${url}/load/1/upload`, { agent: false, ...options });
      const answer = once(upload, 'response').then(
        ([response]) => ({ status: response.resume().statusCode }),
        failed,
      );
      for (let piece = 0; piece < 20; piece++) await sleep(100, upload.write(Buffer.alloc(1000)));
      upload.on('error', () => {}).end();
      note(`slow upload: ${(await answer).status}`);
    }
  }

  function judgeAtService() {
    for (const seen of service.take()) {
      const caller = callerOf(seen.path);
      if (caller === undefined) note('the service got a request with no verdict');
      else if (seen.callers().join() !== idOf(caller)) note('the service got the wrong caller');
      else note('the service got the right caller');
      if (seen.path.endsWith('/upload')) uploads.push(seen);
    }
  }
  async function keepUp() {
    while (isOn()) tokens = await sleep(1000, judgeAtService()).then(mint);
  }

  service.take();
  const clients = [waves(CLIENTS, 'GET'), waves(POSTERS, 'POST', 'a=1'), webSocket()];
  await Promise.all([...clients, slowUploads(), keepUp()]);
  judgeAtService();
  return { outcomes, uploadSizes: tally(uploads.map((seen) => seen.bodyBytes)) };
}

test.for(GATEWAYS)(
  '%s stays shut and stays up under load',
  { timeout: LOAD_MS + 120_000 },
  async (name, context) => {
    // When its cache ends, Envoy fetches the keys once for each waiting request. A bridge in this
    // process, which is busy with the load, would not answer them all within Envoy's 3 s.
    const gates = name === 'Envoy' ? { bridge: (await startBridgeProcess()).url } : {};
    const site = await startSite(name, context, { isBusy: false, gates });
    const { outcomes, uploadSizes } = await runLoad(site);
    if (process.env.LOAD_SECONDS) console.log(name, outcomes);

    expect.soft(site.gateway.code, 'how the gateway ended').toBeUndefined();
    const admitted = ['GET: 200', 'POST: 200', 'WebSocket: echoed', 'slow upload: 200'];
    expect(outcomes).toEqual({
      ...Object.fromEntries(admitted.map((outcome) => [outcome, expect.any(Number)])),
      'GET with no token: 401': expect.any(Number),
      'POST with no token: 401': expect.any(Number),
      'the service got the right caller': admitted.reduce((sum, each) => sum + outcomes[each], 0),
    });
    expect(uploadSizes).toEqual({ 20000: outcomes['slow upload: 200'] });
  },
);
