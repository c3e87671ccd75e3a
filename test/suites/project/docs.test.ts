import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { KEYS } from '../../../src/bridge/config/settings.js';
import { VERSION } from '../../../src/common/system/generated.js';
import { followLinks, proseOf } from '../../support/links.js';
import { ROOT } from '../../support/processes.js';

const MANUAL = readdirSync(`${ROOT}docs`)
  .filter((name) => name.endsWith('.md'))
  .map((name) => `docs/${name}`);

test('every link leads somewhere, and the README leads to every page', () => {
  const { pages, dead } = followLinks(ROOT);
  const all = ['README.md', 'CONTRIBUTING.md', 'CHANGELOG.md', 'SECURITY.md', ...MANUAL];
  expect([pages.sort(), dead]).toEqual([all.map((page) => ROOT + page).sort(), []]);
});

test('no page and no help puts a token on a command line', () => {
  const help = readdirSync(`${ROOT}src/cli`).map((name) => `src/cli/${name}`);
  const onCommandLine = /(-H|--header) ["']Authorization|--token "?\$|verify --.*"\$\w+"/;
  const files = ['README.md', ...MANUAL, ...help];
  expect(files.filter((file) => onCommandLine.test(readFileSync(ROOT + file, 'utf8')))).toEqual([]);
});

test('the README lists every page, and the configuration page every setting', () => {
  const [readme, page] = [proseOf(`${ROOT}README.md`), proseOf(`${ROOT}docs/configuration.md`)];
  expect(MANUAL.filter((path) => !readme.includes(`](${path})`))).toEqual([]);
  expect(KEYS.filter((key) => !page.includes(`| \`${key}\` |`))).toEqual([]);
});

test('the changelog begins with this version, which no page or manifest repeats', () => {
  expect(/^## (.*)/m.exec(proseOf(`${ROOT}CHANGELOG.md`))[1]).toBe(VERSION);
  const files = ['README.md', 'config/deploy/kubernetes.yaml', ...MANUAL];
  expect(
    files.filter((file) => /basil-jwks-bridge[-_:]\d/.test(readFileSync(ROOT + file, 'utf8'))),
  ).toEqual([]);
});
