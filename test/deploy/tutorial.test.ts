import { test } from 'vitest';
import { followPage, pageOnFreePorts } from '../support/pages.js';
import { env, freshClone } from './clone.js';

test('each command of the tutorial prints what the page shows, in a fresh clone', async () => {
  const { page } = await pageOnFreePorts('getting-started.md', [8201, 8080]);
  await followPage(page, { cwd: await freshClone(), env });
});
