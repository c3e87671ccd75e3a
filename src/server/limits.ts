/** What clients may cost. docs/security.md states each of these. */
export const LIMITS = {
  headerBytes: 16 * 1024,
  /** Connections with an unfinished response. Past this many open ones, quiet ones make way. */
  connections: 4096,
  /** Unfinished responses beyond each connection's first, over all connections. */
  furtherResponses: 10_000,
  /** Connections with over twice `headerBytes` of requests that wait to be parsed. */
  longPipelines: 64,
  /** To finish a TLS handshake, and again to send a request. */
  requestMs: 10_000,
  streamsPerSession: 100,
};

export type Limits = typeof LIMITS;
