// The service behind a gateway, in each protocol that a gateway may speak to it.
// It records what reaches it, and answers with a page for the caller that invites caching.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { onTestFinished } from 'vitest';

const pairsOf = (flat) => flat.flatMap((name, at) => (at % 2 ? [] : [[name, flat[at + 1]]]));
const CACHE_CONTROL = 'public, max-age=60';
// RFC 6455, section 1.3.
const WEBSOCKET_GUID = '258EAFA5-E914-47DA-95CA-C5AB0DC85B11';

const httpHandler = (record) => (request, response) => {
  const seen = record(request.url, pairsOf(request.rawHeaders));
  request.on('error', () => {});
  request.on('data', (chunk) => {
    seen.bodyBytes += chunk.length;
  });
  request.on('end', () => {
    seen.fields.push(...pairsOf(request.rawTrailers));
    response.setHeader('cache-control', CACHE_CONTROL);
    response.end(seen.page);
  });
};

function httpService(record) {
  const tunnel = (status) => (request, socket) => {
    record(request.url, pairsOf(request.rawHeaders));
    socket.on('error', () => {}).write(`HTTP/1.1 ${status(request)}\r\n\r\n`);
    socket.pipe(socket);
  };
  function switching({ headers }) {
    const accept = createHash('sha1').update(headers['sec-websocket-key'] + WEBSOCKET_GUID);
    const lines = [
      `Upgrade: ${headers.upgrade}`,
      `Sec-WebSocket-Accept: ${accept.digest('base64')}`,
    ];
    return ['101 Switching Protocols', 'Connection: upgrade', ...lines].join('\r\n');
  }
  // Node's parser refuses raw bytes above ASCII in a URL, which other services take.
  function readRefused({ code, rawPacket }, socket) {
    if (code !== 'HPE_INVALID_URL') return socket.destroy();
    const [line, ...fields] = String(rawPacket).trim().split('\r\n');
    record(
      line.split(' ')[1],
      fields.map((field) => field.split(': ')),
    );
    socket.end('HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 0\r\n\r\n');
  }
  return http
    .createServer({ maxHeaderSize: 65_536 }, httpHandler(record))
    .on('clientError', readRefused)
    .on('upgrade', tunnel(switching))
    .on(
      'connect',
      tunnel(() => '200 OK'),
    );
}

/** `parse` gives the variables as a flat list once all have come, and `frame` wraps the answer. */
const cgiService = (parse, frame) => (record) =>
  net.createServer((socket) => {
    let received = Buffer.alloc(0);
    socket.on('error', () => {});
    socket.on('data', (chunk) => {
      received = Buffer.concat([received, chunk]);
      const flat = !socket.writableEnded && parse(received);
      if (!flat) return;
      const variables = pairsOf(flat);
      const headers = variables
        // No later proxy acts on Connection here.
        .filter(([name]) => name !== 'HTTP_CONNECTION')
        .map(([name, value]) => [name.replace(/^HTTP_/, ''), value]);
      const { page } = record(Object.fromEntries(variables).REQUEST_URI, headers);
      const head = `Cache-Control: ${CACHE_CONTROL}\r\nContent-Length: ${page.length}`;
      socket.end(frame(`${head}\r\n\r\n${page}`, received));
    });
  });

function parseScgi(bytes) {
  const start = bytes.indexOf(':') + 1;
  const end = start + Number.parseInt(bytes, 10);
  return bytes.length > end && bytes.toString('latin1', start, end - 1).split('\0');
}

function parseUwsgi(bytes) {
  const [end, flat] = [4 + bytes.readUInt16LE(1), []];
  if (bytes.length < end) return undefined;
  for (let at = 4; at < end; at += 2 + flat.at(-1).length) {
    flat.push(bytes.toString('latin1', at + 2, at + 2 + bytes.readUInt16LE(at)));
  }
  return flat;
}

const FASTCGI = { END: 3, PARAMS: 4, STDIN: 5, STDOUT: 6 };

function parseFastCgi(bytes) {
  const records = [];
  for (let at = 0; at + 8 <= bytes.length; at += 8 + bytes.readUInt16BE(at + 4) + bytes[at + 6]) {
    records.push([bytes[at + 1], bytes.subarray(at + 8, at + 8 + bytes.readUInt16BE(at + 4))]);
  }
  if (!records.some(([type]) => type === FASTCGI.STDIN)) return undefined;
  const params = Buffer.concat(
    records.flatMap(([type, data]) => (type === FASTCGI.PARAMS ? [data] : [])),
  );
  let at = 0;
  function take(count) {
    at += count;
    return params.subarray(at - count, at);
  }
  const length = () => (params[at] < 128 ? take(1)[0] : take(4).readUInt32BE() - 2 ** 31);
  const flat = [];
  while (at < params.length) flat.push(...[length(), length()].map(take).map(String));
  return flat;
}

function frameFastCgi(answer, request) {
  const record = (type, data) =>
    Buffer.from([1, type, request[2], request[3], data.length >> 8, data.length, 0, 0, ...data]);
  return Buffer.concat([
    record(FASTCGI.STDOUT, Buffer.from(answer)),
    record(FASTCGI.STDOUT, []),
    record(FASTCGI.END, Buffer.alloc(8)),
  ]);
}

const SERVICES = {
  HTTP: httpService,
  'HTTP/2': (record) => http2.createServer(httpHandler(record)),
  FastCGI: cgiService(parseFastCgi, frameFastCgi),
  SCGI: cgiService(parseScgi, (answer) => `Status: 200 OK\r\n${answer}`),
  uwsgi: cgiService(parseUwsgi, (answer) => `HTTP/1.1 200 OK\r\n${answer}`),
};

export const asVariable = (name) => name.toUpperCase().replace(/[^A-Z\d]/g, '_');

/** `header` names the caller. `take` gives the requests that came since it was last called. */
export async function startService(protocol = 'HTTP', header = 'X-Spiffe-Id') {
  const requests = [];
  const server = SERVICES[protocol]((path, fields) => {
    // The loosest reading, in which case and punctuation do not count, and trailers are headers.
    const valuesOf = (wanted) =>
      fields.filter(([name]) => asVariable(name) === asVariable(wanted)).map(([, value]) => value);
    const callers = () => valuesOf(header);
    requests.push({ path, fields, valuesOf, callers, bodyBytes: 0, page: `for ${callers()}` });
    return requests.at(-1);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return { url: `http://127.0.0.1:${server.address().port}`, take: () => requests.splice(0) };
}
