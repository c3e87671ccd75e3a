// Every threshold of the server, with its reason. docs/security.md states those that clients meet.

/** What clients may cost. Tests pass smaller ones to `listen`. */
export const LIMITS = {
  /** Node's own default, which clients and proxies already stay under. */
  headerBytes: 16 * 1024,
  /** Connections with an unfinished response. Past this many open ones, quiet ones make way. */
  connections: 4096,
  /** Unfinished responses beyond each connection's first, over all connections. Each holds memory. */
  furtherResponses: 10_000,
  /** Connections with a long pipeline, whose input waits in our memory and not in the kernel's. */
  longPipelines: 64,
  /** To finish a TLS handshake, and again to send a request. A slow sender holds a connection. */
  requestMs: 10_000,
  /** The least that RFC 9113 §6.5.2 recommends. */
  streamsPerSession: 100,
};

export type Limits = typeof LIMITS;

/** When connections run short. A factor multiplies `connections`. */
export const CROWD = {
  /** An address with up to this many connections is not the one that has filled the limit. */
  modestClientConnections: 100,
  /** Such an address is admitted this far, so that no other can lock it out. */
  reserveFactor: 1.25,
  /** Past this, descriptors are at stake, so even a connection that was just in use may go. */
  fullFactor: 1.5,
  /** Before room is made. Without a wait, the newcomer itself could go with its request unread. */
  makeRoomAfterMs: 250,
} as const;

/** Steps of the load, which is the part of `furtherResponses` that is in use. */
export const LOAD = {
  /** Over this, HTTP/1 slices are small, since thousands of large ones would overshoot the limit. */
  smallSlices: 0.05,
  /** Under this, HTTP/2 gets its streams back. It is far below `full`, so that they do not flap. */
  relieved: 0.5,
  /** At this, every connection is throttled. */
  full: 1,
} as const;

/** A connection that cannot be throttled is closed when it is past all three of these. */
export const FLOOD = {
  /** Its own unfinished responses. A client that pipelines only a few is spared. */
  depth: 16,
  /** The load. Up to here, a 503 for each request is cheap enough. */
  load: 1.5,
  /** The further responses of all others. One client alone gets an answer to every request. */
  othersResponses: 2000,
} as const;

/** Unparsed input over this many times `headerBytes` is a long pipeline, and not one large request. */
export const LONG_PIPELINE_FACTOR = 2;

/** What an HTTP/1 parser gets at a time: about a hundred of the shortest requests, or a few. */
export const SLICE_BYTES = { usual: 4096, small: 128 } as const;

/** What is written at a time. HTTP/1 sends one response at once, and HTTP/2 up to a hundred. */
export const PIECE_BYTES = { http1: 32_768, http2: 2048 } as const;

/** Requests handled in one go. The fastest size in the benchmark; much larger ones lose the gain. */
export const BATCH_SIZE = 32;

/** How often quiet time is counted. Its limits are over a second, so this is fine enough. */
export const SWEEP_MS = 250;

/** How often a closing HTTP/2 session is looked at. Streams already on their way get this long. */
export const LAST_GOAWAY_MS = 10;

export const STOP = {
  /** The port stays open for this long, so that busy clients can send their next request. */
  drainMs: 250,
  /** How often connections that have become idle are closed. The exit waits for the last. */
  sweepMs: 25,
} as const;

/** For writing an answer that the routes gave at their last moment. */
const GRACE_MS = 1000;

/** Node looks for slow requests this often in `requestMs`, so it is at most a tenth late. */
const CHECKS_PER_REQUEST_LIMIT = 10;

/** The times that follow from the settings. */
export interface Times {
  /** By then every request has its answer. An idle connection may make way after this long. */
  readonly dueMs: number;
  /** A slow reader shows its progress only now and then, so it makes way only after this long. */
  readonly stalledMs: number;
  /** `keepAliveMs`, but at least `dueMs`: a client is quiet while it waits for its answer, too. */
  readonly idleMs: number;
  /** For a handshake and for HTTP/1. Node's own timers end an idle or slow client sooner. */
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
