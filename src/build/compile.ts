import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { relative } from 'node:path';
import { bunNotice, type Cpu, fetchBun, hostCpu } from './bun.js';
import { NOTICES_FILE, SINGLE_FILE, WORK_FOLDER } from './outputs.js';

export function executableNotices(): string {
  return `${readFileSync(NOTICES_FILE, 'utf8')}\n${bunNotice()}`;
}

/** Puts the single file and Bun's runtime for `cpu` into one executable. */
export function compile(cpu: Cpu, output: string): void {
  const entry = `${WORK_FOLDER}/entry.mjs`;
  writeFileSync(
    entry,
    `if (process.argv[2] === '--licenses') console.log(${JSON.stringify(executableNotices())});
else import('${relative(WORK_FOLDER, SINGLE_FILE)}');`,
  );
  const flags = [
    '--compile',
    `--target=bun-linux-${cpu}`,
    `--compile-executable-path=${fetchBun(cpu)}`,
    // Compiled ahead, so that it starts sooner and keeps less in memory.
    '--bytecode',
    '--format=esm',
    // Otherwise a file in the working directory could change the settings, or run code.
    ...['dotenv', 'bunfig', 'tsconfig', 'package-json'].map(
      (file) => `--no-compile-autoload-${file}`,
    ),
  ];
  const env = { ...process.env, DO_NOT_TRACK: '1' };
  execFileSync(fetchBun(hostCpu()), ['build', ...flags, entry, '--outfile', output], {
    env,
    stdio: 'inherit',
  });
}
