import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';

export { freePort } from '../../src/cli/free-port.js';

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
      .end();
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
  const statuses = {};
  for (let sent = 0; sent < count; sent++) {
    const status = await statusOf(url, { agent });
    statuses[status] = (statuses[status] ?? 0) + 1;
  }
  agent.destroy();
  return statuses;
}
