/** The executable has Bun's runtime inside. The single file and the npm package run on Node. */
export const IS_BUN: boolean = process.versions.bun !== undefined;

/** Such as `bun 1.5.0` or `node 24.1.0`. */
export const RUNTIME: string = IS_BUN
  ? `bun ${process.versions.bun}`
  : `node ${process.versions.node}`;
