import { test } from 'vitest';
import { followPage, privateHost, readPage } from '../../support/pages.js';
import { tempDir } from '../../support/setup.js';
import { env, freshClone } from './clone.js';

test('each command of the two tutorials prints what its page shows, in a fresh clone', async () => {
  // The page's network has no way out, so npm installs from the cache that `npm ci` has filled.
  const offline = { ...env, npm_config_offline: 'true' };
  const caddyFolders = { XDG_CONFIG_HOME: tempDir(), XDG_DATA_HOME: tempDir() };
  const where = { host: await privateHost(), cwd: await freshClone() };
  await followPage(readPage('getting-started.md'), { ...where, env: offline });
  await followPage(readPage('protect-a-site.md'), { ...where, env: { ...env, ...caddyFolders } });
});
