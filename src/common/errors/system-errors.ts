// Helpers for errors that Node and libraries throw. For failures to get keys, see failure.ts.

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

const SYSTEM_ERRORS: Readonly<Record<string, string>> = {
  EACCES: 'permission denied',
  EISDIR: 'it is a directory',
  ELOOP: 'its symbolic links form a loop',
  ENOENT: 'it does not exist',
  ENOTDIR: 'part of the path is not a directory',
};

export function codeOf(error: unknown): string {
  return error instanceof Error && 'code' in error ? String(error.code) : '';
}

/** Why a file could not be used, in plain words. */
export function describeFileError(error: unknown): string {
  return SYSTEM_ERRORS[codeOf(error)] ?? messageOf(error);
}
