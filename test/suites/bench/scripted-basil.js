// A Basil whose calls each have their own delay, which the public mock does not offer.
import { Issuer } from '../../../dist/mock/issuer.js';
import { createGrpcServer } from '../../../dist/mock/services.js';
import { serveOnSocket } from '../../../dist/mock/socket-server.js';

/** `plan(number)` gives a call's `{ ms }`. It sends the keys that it had before the delay. */
export async function scriptedBasil(socket, plan) {
  const issuer = new Issuer('example.org', 'ES256', 1);
  const message = () => ({ bundles: { 'spiffe://example.org': issuer.bundle() } });
  /** The messages that each open stream has yet to send. As in Basil, they keep their order. */
  const backlogs = new Map();
  let calls = 0;

  function accept(stream) {
    const { ms } = plan(++calls);
    backlogs.set(stream, [message()]);
    const deliver = () => {
      for (const each of backlogs.get(stream).splice(0)) stream.write(each);
    };
    const timer = ms === Number.POSITIVE_INFINITY ? undefined : setTimeout(deliver, ms);
    stream.once('close', () => {
      clearTimeout(timer);
      backlogs.delete(stream);
    });
  }

  const { close } = await serveOnSocket(createGrpcServer({}, { accept }), socket);
  return {
    close,
    state: () => ({ bundle: issuer.bundle(), calls, openStreams: backlogs.size }),
    rotate() {
      issuer.rotate();
      for (const [stream, backlog] of backlogs) {
        if (backlog.length > 0) backlog.push(message());
        else stream.write(message());
      }
    },
  };
}
