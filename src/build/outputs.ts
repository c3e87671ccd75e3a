export const SINGLE_FILE = 'dist/basil-jwks-bridge.mjs';
export const EXECUTABLE = 'dist/basil-jwks-bridge';
/** What one step of the build leaves for the next. */
export const WORK_FOLDER = 'dist/build';
export const NOTICES_FILE = `${WORK_FOLDER}/notices.txt`;
