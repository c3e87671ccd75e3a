import { messageOf } from '../system-errors.js';

/** A step's errors name their fix, so they need no stack trace. */
export function runStep(step: () => void): void {
  try {
    step();
  } catch (error) {
    console.error(`error: ${messageOf(error)}`);
    process.exitCode = 1;
  }
}
