// Writes a Debian package for each CPU, from config/debian/.
import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { DESCRIPTION, VERSION } from '../generated.js';
import { compile, executableNotices } from './compile.js';
import { EXECUTABLE, WORK_FOLDER } from './outputs.js';
import { runStep } from './step.js';

const NFPM = 'github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0';

function findNfpm(): [command: string, ...args: string[]] {
  if (!spawnSync('nfpm', ['--version']).error) return ['nfpm'];
  if (!spawnSync('go', ['version']).error) return ['go', 'run', NFPM];
  throw new Error('building the package needs nfpm; install it, or install Go, which can fetch it');
}

runStep(() => {
  const [command, ...args] = findNfpm();
  // Installing the package must open no port.
  const config = readFileSync('config/bridge.toml', 'utf8');
  writeFileSync(`${WORK_FOLDER}/bridge.toml`, config.replace(/^enable = true/m, 'enable = false'));
  writeFileSync(`${WORK_FOLDER}/copyright`, executableNotices());

  for (const [cpu, ARCH] of [
    ['x64', 'amd64'],
    ['arm64', 'arm64'],
  ] as const) {
    compile(cpu, `${WORK_FOLDER}/basil-jwks-bridge`);
    const target = `${EXECUTABLE}_${VERSION}_${ARCH}.deb`;
    const flags = ['--config', 'config/debian/nfpm.yaml', '--packager', 'deb', '--target', target];
    const env = { ...process.env, ARCH, VERSION, DESCRIPTION };
    execFileSync(command, [...args, 'package', ...flags], { env, stdio: 'inherit' });
  }
});
