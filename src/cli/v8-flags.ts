import { setFlagsFromString } from 'node:v8';

/** Less memory under load at the same speed. NODE_OPTIONS takes neither flag. */
export function saveMemory(): void {
  // V8 lets garbage grow the heap fourfold. A cap would stop that too, but a flood could crash on it.
  setFlagsFromString('--heap-growing-percent=50');
  // Node 24's middle compiler holds about 25 MB, for code that the top one soon replaces.
  setFlagsFromString('--no-maglev');
}
