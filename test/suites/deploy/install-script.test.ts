import { cpSync } from 'node:fs';
import { expect, test } from 'vitest';
import { mustRun, ROOT } from '../../support/processes.js';
import { tempDir } from '../../support/setup.js';

test('node_install gets a Node on npm 12, which runs no install script', async () => {
  const cwd = tempDir();
  cpSync(`${ROOT}test/support/install.sh`, `${cwd}/test/support/install.sh`);
  const tools = ['node24', 'npm12'].map((name) => `${ROOT}.cache/${name}/node_modules/.bin`);
  const env = { PATH: [...tools, process.env.PATH].join(':'), npm_config_prefer_offline: 'true' };
  const script = `source test/support/install.sh; npm --version
    node_install 20.12.0; .cache/node20.12.0/node_modules/.bin/node --version`;
  expect(await mustRun('bash', ['-c', script], { cwd, env })).toMatch(/^12\..*\nv20\.12\.0\n$/);
});
