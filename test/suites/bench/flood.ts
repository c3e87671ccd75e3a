// Peak memory while clients send requests and never read the answers.
import { setTimeout as sleep } from 'node:timers/promises';
import { ca, writeCertificate } from '../../support/certificates.js';
import { connect, H2_PREFACE, h2Frame, h2Request, statusOf } from '../../support/http.js';
import { AS_EXECUTABLE, onNode, scratch, startBridgeProcess, startMock } from './contenders.js';
import { megabytes } from './measure.js';
import { markdownTable } from './report.js';

const SECONDS = 6;
const pipeline = (count, method = 'GET') =>
  `${method} /jwks.json HTTP/1.1\r\nHost: a\r\n\r\n`.repeat(count);
const NO_WINDOW = h2Frame(4, 0, 0, '\0\x04\0\0\0\0');
const WIDE_WINDOW = h2Frame(4, 0, 0, '\0\x04\x7f\0\0\0') + h2Frame(8, 0, 0, '\x70\0\0\0');
const STREAMS = Array.from({ length: 100 }, (_, index) => h2Request({}, index * 2 + 1)).join('');

const FLOODS = {
  '24 pipeline 28,000 GETs each': { clients: 24, text: pipeline(28_000) },
  '24 pipeline 28,000 POSTs each': { clients: 24, text: pipeline(28_000, 'POST') },
  '500 pipeline 4,000 GETs each': { clients: 500, text: pipeline(4000) },
  'The same 500, over TLS': { clients: 500, text: pipeline(4000), protocol: 'http/1.1' },
  '500 open 100 HTTP/2 streams each': {
    clients: 500,
    text: H2_PREFACE + NO_WINDOW + STREAMS,
    protocol: 'h2',
  },
  'The same 500, for a set of 150 keys, with flow control wide open': {
    clients: 500,
    text: H2_PREFACE + WIDE_WINDOW + STREAMS,
    protocol: 'h2',
    keys: 150,
  },
};

// HPACK writes the length 15,000 as 127, and then the rest in two groups of seven bits.
const LARGE_HEADER = `\0\x01x\x7f\x99\x74${'x'.repeat(15_000)}`;
const largeStreams = (count) =>
  Array.from({ length: count }, (_, index) =>
    h2Frame(1, 5, index * 2 + 1, h2Request({}).slice(9) + LARGE_HEADER),
  ).join('');

/** Each fills several limits at once. `firstText` is what the first hundred clients send. */
const WORST_CASES = {
  '6,000 HTTP/2 clients fill every limit, with 15 KB of headers in each request': {
    clients: 6000,
    firstText: H2_PREFACE + NO_WINDOW + largeStreams(100),
    text: H2_PREFACE + NO_WINDOW + largeStreams(1),
    protocol: 'h2',
  },
  '6,000 pipeline 800 GETs each, over TLS': {
    clients: 6000,
    text: pipeline(800),
    protocol: 'http/1.1',
  },
};

async function peakOf(socket, { clients, text, firstText = text, protocol }, form, refresh) {
  const jwks = protocol ? { tls: writeCertificate(scratch()) } : {};
  // Without the unit's variables, which is the worse case.
  // With a long timeout, no connection makes way for another while they are being opened.
  const settings = { refresh, ...(clients > 4096 && { 'timeout-ms': 30_000 }) };
  const bridge = await startBridgeProcess(socket, settings, jwks, { ...form, env: {} });
  const flooders = [];
  while (flooders.length < clients) {
    const count = Math.min(500, clients - flooders.length);
    const opening = Array.from({ length: count }, () => connect(bridge.url, protocol));
    flooders.push(...(await Promise.all(opening)));
  }
  const [first, rest] = [firstText, text].map((each) => Buffer.from(each, 'latin1'));
  for (const [index, { socket }] of flooders.entries())
    socket.pause().write(index < 100 ? first : rest);
  await sleep(SECONDS * 1000);
  const status = await statusOf(bridge.jwks, {
    ca,
    localAddress: '127.0.0.2',
    signal: AbortSignal.timeout(30_000),
  });
  const peak = Math.round(megabytes(bridge.child.pid, 'VmHWM'));
  for (const each of flooders) each.socket.destroy();
  await bridge.stop('SIGKILL');
  return status === 200 ? peak : `${peak} (another client got ${status})`;
}

export const floodTable = () => tableOf(FLOODS, ['request', 'watch']);
export const worstCaseTable = () => tableOf(WORST_CASES, ['request']);

async function tableOf(floods, modes) {
  const rows = [];
  for (const [name, flood] of Object.entries(floods)) {
    const { socket } = await startMock(flood.keys ?? 2);
    const row = [name];
    for (const form of [AS_EXECUTABLE, onNode()]) {
      for (const mode of modes) row.push(await peakOf(socket, flood, form, mode));
    }
    rows.push(row);
  }
  const titles = (name) => modes.map((mode) => `${name}, ${mode} mode`);
  return markdownTable(['Clients', ...titles('The executable'), ...titles('Node')], rows);
}
