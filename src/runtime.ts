/** The executable has Bun's runtime inside. Every other form runs on Node. */
export const IS_EXECUTABLE: boolean = process.versions.bun !== undefined;
