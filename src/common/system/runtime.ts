/** The executable has Bun's runtime inside. The single file and the npm package run on Node. */
export const IS_EXECUTABLE: boolean = process.versions.bun !== undefined;
