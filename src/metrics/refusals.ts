/** Why a request never reached the routes. These are log fields and metric labels. */
export const BAD_REQUEST_REASONS = [
  'malformed',
  'headers_too_large',
  'timeout',
  'method',
  'pipelined',
  'tls',
] as const;
export type BadRequestReason = (typeof BAD_REQUEST_REASONS)[number];

export const LISTENER_NAMES = ['public', 'admin'] as const;
export type ListenerName = (typeof LISTENER_NAMES)[number];
