import type { RequestListener } from './adapter.js';

type Exchange = Parameters<RequestListener>;

// The fastest of the sizes tried in the benchmark; much larger ones lose the gain.
const BATCH_SIZE = 32;

/**
 * Reads several requests, then answers them together, always within the same turn of the event
 * loop. That is faster than alternating, when `handle` answers from memory.
 */
export function inBatches(handle: RequestListener): (...exchange: Exchange) => void {
  let queue: Exchange[] = [];
  const flush = (): void => {
    const batch = queue;
    queue = [];
    for (const [request, response] of batch) void handle(request, response);
  };
  return (...exchange) => {
    const length = queue.push(exchange);
    if (length === 1) setImmediate(flush);
    else if (length === BATCH_SIZE) flush();
  };
}
