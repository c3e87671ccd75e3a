// Every threshold of the server, with its reason. docs/security.md lists those that affect clients.

/** Limits on the resources that clients may use. Tests pass smaller ones to `listen`. */
export const LIMITS = {
  /** Node's own default, which clients and proxies already stay under. */
  headerBytes: 16 * 1024,
  /**
   * The most connections with an unfinished response. Past this many open ones, idle ones are
   * evicted.
   */
  connections: 4096,
  /**
   * Unfinished responses beyond each connection's first, over all connections. Each holds memory.
   */
  furtherResponses: 10_000,
  /** Connections with a long pipeline, whose input waits in our memory and not in the kernel's. */
  longPipelines: 64,
  /**
   * The time allowed for a TLS handshake, and again for a request, since a slow sender ties up a
   * connection.
   */
  requestMs: 10_000,
  /** The least that RFC 9113 §6.5.2 recommends. */
  streamsPerSession: 100,
};

export type Limits = typeof LIMITS;

/** What happens near and past the connection limit. Each factor multiplies `LIMITS.connections`. */
export const CONNECTION_PRESSURE = {
  /** A client address with at most this many connections is small: it did not fill the limit. */
  smallClientConnections: 100,
  /** Small clients are admitted up to this multiple, so that a large one cannot lock them out. */
  reserveFactor: 1.25,
  /** Past this, file descriptors may run out, so even a recently used connection may be evicted. */
  fullFactor: 1.5,
  /**
   * The delay before an eviction. Without it, the new connection could be evicted before its
   * request is read.
   */
  evictAfterMs: 250,
} as const;

/** Thresholds of the load, which is the fraction of `furtherResponses` that is in use. */
export const LOAD = {
  /**
   * Over this, HTTP/1 slices are small, since thousands of large ones would overshoot the limit.
   */
  smallSlices: 0.05,
  /**
   * Under this, HTTP/2 sessions get their full stream limit back. It is far below `full` to avoid
   * flapping.
   */
  relieved: 0.5,
  /** At this, every connection is throttled. */
  full: 1,
} as const;

/** A connection that cannot be throttled is closed when it is past all three of these. */
export const FLOOD = {
  /** The connection's own unfinished responses. A client that pipelines only a few is spared. */
  depth: 16,
  /** The load. Up to here, a 503 for each request is cheap enough. */
  load: 1.5,
  /**
   * The `furtherResponses` of all other connections. A lone client gets an answer to every request.
   */
  othersResponses: 2000,
} as const;

/**
 * Unparsed input over this many times `headerBytes` is a long pipeline, and not one large request.
 */
export const LONG_PIPELINE_FACTOR = 2;

/** What an HTTP/1 parser gets at a time: about a hundred of the shortest requests, or a few. */
export const SLICE_BYTES = { usual: 4096, small: 128 } as const;

/** What is written at a time. HTTP/1 sends one response at once, and HTTP/2 up to a hundred. */
export const PIECE_BYTES = { http1: 32_768, http2: 2048 } as const;

/**
 * Requests handled in one go. The fastest size in the benchmark; much larger ones lose the gain.
 */
export const BATCH_SIZE = 32;

/**
 * How often each connection's quiet time is updated. Its limits are over a second, so this is
 * precise enough.
 */
export const SWEEP_MS = 250;

/** How often a closing HTTP/2 session is checked. Streams in transit get this long to arrive. */
export const LAST_GOAWAY_MS = 10;

export const STOP = {
  /** The port stays open for this long, so that busy clients can send their next request. */
  drainMs: 250,
  /** How often connections that have become idle are closed. The exit waits for the last. */
  sweepMs: 25,
} as const;

/** Extra time to write an answer that the routes produced just before their deadline. */
const GRACE_MS = 1000;

/**
 * How many times per `requestMs` Node checks for slow requests, so a timeout is at most 10% late.
 */
const CHECKS_PER_REQUEST_LIMIT = 10;

/** The times that follow from the settings. */
export interface Times {
  /** Every request is answered within this time. After it, an idle connection may be evicted. */
  readonly dueMs: number;
  /** A slow reader shows progress only now and then, so it may be evicted only after this long. */
  readonly stalledMs: number;
  /** `keepAliveMs`, but at least `dueMs`: a client is quiet while it waits for its answer, too. */
  readonly idleMs: number;
  /**
   * The last-resort timeout for a TLS handshake and for HTTP/1. Node's own timers close an idle or
   * slow connection sooner.
   */
  readonly backstopMs: number;
  readonly requestCheckMs: number;
}

export function timesFor(answerMs: number, keepAliveMs: number, { requestMs }: Limits): Times {
  const dueMs = answerMs + GRACE_MS;
  const idleMs = Math.max(keepAliveMs, dueMs);
  return {
    dueMs,
    stalledMs: dueMs + requestMs,
    idleMs,
    backstopMs: idleMs + requestMs,
    requestCheckMs: requestMs / CHECKS_PER_REQUEST_LIMIT,
  };
}
