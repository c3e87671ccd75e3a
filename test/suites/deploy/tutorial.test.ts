import { test } from 'vitest';
import { followPage, readPage } from '../../support/pages.js';
import { env, freshClone } from './clone.js';

test('each command of the tutorial prints what the page shows, in a fresh clone', async () => {
  // The page's network has no way out, so npm installs from the cache that `npm ci` has filled.
  const offline = { ...env, npm_config_offline: 'true' };
  await followPage(readPage('getting-started.md'), { cwd: await freshClone(), env: offline });
});
