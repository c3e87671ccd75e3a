import type { Admission } from './admission.js';
import { connectionOf } from './connection.js';
import type { Connections } from './connections.js';
import { LOAD } from './limits.js';
import type { Reply } from './replies.js';
import { type RequestListener, send } from './send.js';
import type { Shutdown } from './shutdown.js';

/** Hands each request to `answer`, unless it is past a limit. */
export function dispatchTo(
  answer: RequestListener,
  busyReply: Reply,
  connections: Connections,
  admission: Admission,
  shutdown: Shutdown,
): RequestListener {
  const refuse: RequestListener = (_request, response) => send(response, busyReply);
  return (request, response) => {
    const connection = connectionOf(request);
    if (!connection || connection.socket.destroyed) return;
    const { drained } = shutdown;
    const isFirstRequest = connection.isNew;
    if (drained || connections.isOverLimit) connection.closeAfterAnswers();
    const isAdmitted = admission.admit(connection, response);
    // Throttle all connections just as the load reaches the limit. Later ones check the load
    // themselves.
    if (admission.load === LOAD.full) for (const each of connections) each.throttle();

    const reply = isAdmitted ? answer : refuse;
    if (!connection.canThrottle && admission.isFlooding(connection)) connection.destroy();
    // During a shutdown, answer only after the port has closed. Otherwise the client would
    // reconnect, land in the accept backlog, and be reset.
    else if (drained && isAdmitted) void drained.then(() => answer(request, response));
    // Bun accepts until its backlog is empty, and does nothing else meanwhile. If we answered
    // within that loop, clients that reconnect at once would keep it from ever ending.
    else if (isFirstRequest) setImmediate(reply, request, response);
    else reply(request, response);
  };
}
