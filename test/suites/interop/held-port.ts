// A stand-in for the port that systemd holds for forward-auth. A connect always succeeds, and while
// no process serves the port, the request waits there unread.
import { EventEmitter, once } from 'node:events';
import net from 'node:net';
import { onTestFinished } from 'vitest';

const ignoreErrors = (socket) => socket.on('error', () => {});

/** It starts out served, by the forward-auth at `gateUrl`. */
export async function holdPort(gateUrl) {
  const [served, waiting] = [new Set(), []];
  const tokens = new EventEmitter();
  let isServed = true;
  function serve(socket) {
    const gate = ignoreErrors(net.connect(new URL(gateUrl).port, '127.0.0.1'));
    served.add(socket);
    socket.pipe(gate).pipe(socket);
    socket.on('data', (bytes) => bytes.includes('Bearer ') && tokens.emit('token'));
    socket.on('close', () => {
      served.delete(socket);
      gate.destroy();
    });
  }
  const server = net.createServer({ pauseOnConnect: true, noDelay: true }, (socket) => {
    ignoreErrors(socket);
    if (isServed) serve(socket);
    else waiting.push(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of [...served, ...waiting]) socket.destroy();
  });
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    waiting,
    nextToken: () => once(tokens, 'token', { signal: AbortSignal.timeout(20_000) }),
    crash() {
      isServed = false;
      for (const socket of served) socket.destroy();
    },
    /** After a start that failed, systemd closes what waits. The proxy sees a reset or an EOF. */
    flush(how) {
      for (const socket of waiting.splice(0)) {
        if (how === 'reset') socket.resetAndDestroy();
        else socket.resume().end();
      }
    },
    start() {
      isServed = true;
      waiting.splice(0).forEach(serve);
    },
  };
}
