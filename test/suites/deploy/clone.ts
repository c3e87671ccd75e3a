import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { mustRun, ROOT } from '../../support/processes.js';
import { tempDir } from '../../support/setup.js';

// As a user's shell would have it, not as `npm run` leaves it.
const inherited = Object.keys(process.env).filter((name) => /^npm_/.test(name));
export const env = Object.fromEntries(inherited.map((name) => [name, undefined]));

/** A repository with the work tree's files, so that packing leaves this checkout's dist alone. */
export async function freshClone() {
  const directory = tempDir();
  const listed = await mustRun('git', ['ls-files', '-co', '--exclude-standard'], { cwd: ROOT });
  for (const file of listed.trim().split('\n')) {
    if (existsSync(ROOT + file)) cpSync(ROOT + file, join(directory, file));
  }
  const commit = 'git -c user.name=test -c user.email=test@example.org commit -qm test';
  await mustRun('sh', ['-ec', `git init -q; git add -A; ${commit}`], { cwd: directory });
  return directory;
}
