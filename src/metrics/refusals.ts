/** Why a request never reached the routes. These are log fields and metric labels. */
export const REFUSAL_REASONS = [
  'malformed',
  'headers_too_large',
  'timeout',
  'method',
  'pipelined',
  'tls',
] as const;
export type RefusalReason = (typeof REFUSAL_REASONS)[number];

export const LISTENER_NAMES = ['public', 'admin'] as const;
export type ListenerName = (typeof LISTENER_NAMES)[number];
