// The ceiling for any Node server: node bare.js PORT DIRECTORY, which holds what to send.
import { existsSync, readFileSync } from 'node:fs';
import http from 'node:http';

const [port, directory] = process.argv.slice(2);
const read = (name) => readFileSync(`${directory}/${name}`);
const body = read('jwks.json');
const headers = JSON.parse(read('headers.json'));
const { 'content-type': _type, 'content-length': _length, ...cacheHeaders } = headers;

function answer(request, response) {
  if (request.headers['if-none-match'] === headers.etag)
    response.writeHead(304, cacheHeaders).end();
  else response.writeHead(200, headers).end(body);
}

const server = existsSync(`${directory}/cert.pem`)
  ? (await import('node:https')).createServer(
      { cert: read('cert.pem'), key: read('key.pem') },
      answer,
    )
  : http.createServer(answer);
server.listen(Number(port), '127.0.0.1');
