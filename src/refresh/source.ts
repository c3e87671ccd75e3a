import type { Publication } from '../keys/publisher.js';

export interface Keys extends Publication {
  /** From before an outage that is still going on. */
  readonly stale: boolean;
}

/** Undefined when there are no keys to give; the cause is then in the log. */
export type Answer = Keys | undefined;

/** Decides when to ask Basil. The routes know nothing else about the two refresh modes. */
export interface KeySource {
  /** Never rejects, and settles within `timeout-ms`, pauses apart. It makes no needless promise. */
  read(): Answer | Promise<Answer>;
  close(): void;
}
