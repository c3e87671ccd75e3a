import { UNAVAILABLE } from '../routes/replies.js';
import { type RequestListener, sendReply } from './adapter.js';
import type { BadRequestObserver } from './bad-requests.js';

/**
 * Node reads on while a response is pending, so one HTTP/1.1 connection could fill the whole
 * request queue. Pipelined requests get a share of it, and can crowd out only each other.
 */
export function limitPipelining(
  handle: RequestListener,
  limit: number,
  onBadRequest: BadRequestObserver,
): RequestListener {
  let waiting = 0;
  const leave = (): void => {
    waiting--;
  };
  return (request, response) => {
    // A response has no socket while an earlier one is using the connection.
    if (response.socket !== null) return handle(request, response);
    if (waiting >= limit) {
      onBadRequest('pipelined', 'too many pipelined requests are waiting');
      return sendReply(response, UNAVAILABLE);
    }
    const handled = handle(request, response);
    if (!handled || response.writableEnded) return handled;
    waiting++;
    return handled.finally(leave);
  };
}
