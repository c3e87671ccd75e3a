import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import tls from 'node:tls';
import { ca } from './certificates.js';

/** Below the range from which the kernel picks, so that no connection takes it before its server does. */
export async function freePort() {
  const server = net.createServer().listen(randomInt(12_000, 30_000), '127.0.0.1');
  const port = await once(server, 'listening').then(
    () => server.address().port,
    () => 0,
  );
  await new Promise((resolve) => server.close(resolve));
  return port || freePort();
}

/** One request, sent exactly as given, on its own connection unless an agent is passed. */
export function request(url, options = {}) {
  return new Promise((resolve, reject) => {
    const client = url.startsWith('https:') ? https : http;
    client
      .request(url, { agent: false, ...options }, (response) => {
        const chunks = [];
        response.on('data', (chunk) => chunks.push(chunk)).on('error', reject);
        response.on('end', () => {
          const body = Buffer.concat(chunks);
          resolve({ status: response.statusCode, headers: response.headers, body });
        });
      })
      .on('error', reject)
      .end(options.body);
  });
}

/** 0 while nothing answers there. */
export const statusOf = (url, options) =>
  request(url, options).then(
    ({ status }) => status,
    () => 0,
  );

/** A TCP connection whose `closed` gives all that the server sent. */
export async function connectRaw(url, options = {}) {
  const socket = net.connect({ host: '127.0.0.1', port: Number(new URL(url).port), ...options });
  await once(socket, 'connect');
  return collect(socket);
}

const secureContext = tls.createSecureContext({ ca });

/** The same, over TLS if the URL says so. */
export async function connect(url, protocol = 'http/1.1') {
  if (url.startsWith('http:')) return connectRaw(url);
  const port = Number(new URL(url).port);
  const socket = tls.connect({
    host: '127.0.0.1',
    port,
    secureContext,
    ALPNProtocols: [protocol].flat(),
  });
  await once(socket, 'secureConnect');
  return collect(socket);
}

/** Sends `text`, half-closes, and gives all that comes back. */
export async function exchange(url, text, protocol) {
  const { socket, closed } = await connect(url, protocol);
  socket.end(text, 'latin1');
  return closed;
}

export const H2_PREFACE = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0';

const bytes = (...values) => String.fromCharCode(...values);

export const h2Frame = (type, flags, stream, payload) =>
  bytes(0, payload.length >> 8, payload.length & 255, type, flags, 0, 0, 0, stream) + payload;

/** A HEADERS frame, with no compression. Each name and value must be under 127 bytes. */
export function h2Request(headers, stream = 1, flags = 5) {
  const all = {
    ':method': 'GET',
    ':scheme': 'https',
    ':path': '/jwks.json',
    ':authority': 'a',
    ...headers,
  };
  const fields = Object.entries(all).map(
    ([name, value]) => bytes(0, name.length) + name + bytes(value.length) + value,
  );
  return h2Frame(1, flags, stream, fields.join(''));
}

/** The whole frames in what an HTTP/2 server has sent. */
export function h2FramesOf(received) {
  const [all, frames] = [Buffer.from(received, 'latin1'), []];
  for (let at = 0; at + 9 <= all.length; at += 9 + all.readUIntBE(at, 3)) {
    const payload = all.subarray(at + 9, at + 9 + all.readUIntBE(at, 3));
    frames.push({ type: all[at + 3], stream: all.readUInt32BE(at + 5), payload });
  }
  return frames;
}

export function collect(socket) {
  const connection = { socket, received: '', closed: undefined };
  socket.on('data', (chunk) => {
    connection.received += chunk.toString('latin1');
  });
  socket.on('error', () => {});
  connection.closed = new Promise((resolve) =>
    socket.on('close', () => resolve(connection.received)),
  );
  return connection;
}

/** Sends `count` requests, each after the last has been answered, and counts them by status. */
export async function requestsInARow(url, count) {
  const agent = new http.Agent({ keepAlive: true });
  const statuses = [];
  while (statuses.length < count) statuses.push(await statusOf(url, { agent }));
  agent.destroy();
  return tally(statuses);
}

/** How often each value occurs. */
export function tally(values) {
  const counts = {};
  for (const value of values) counts[value] = (counts[value] ?? 0) + 1;
  return counts;
}
