import { once } from 'node:events';
import { Agent, createServer, request as forward } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';

/** Stands between Basil and OpenBao, and applies `proxy.plan` to each read of a key. `own` stops it later. */
export async function delayingProxy(target, proxy, own) {
  const agent = new Agent({ keepAlive: true });
  const server = createServer(async (request, response) => {
    const isRead = request.method === 'GET' && request.url.includes('/transit/keys/');
    const { ms, fails } = isRead ? proxy.plan(++proxy.reads) : { ms: 0 };
    if (ms === Number.POSITIVE_INFINITY) return;
    await sleep(ms);
    if (fails) return response.writeHead(503).end();
    const { method, headers } = request;
    const upstream = forward(target + request.url, { method, headers, agent }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
    request.pipe(upstream.on('error', () => response.destroy()));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  own({ stop: () => server.close().closeAllConnections() });
  return `http://127.0.0.1:${server.address().port}`;
}
