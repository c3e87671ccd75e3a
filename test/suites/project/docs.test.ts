import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { KEYS } from '../../../src/bridge/config/settings.js';
import { VERSION } from '../../../src/common/system/generated.js';
import { ROOT } from '../../support/processes.js';

const MANUAL = readdirSync(`${ROOT}docs`)
  .filter((name) => name.endsWith('.md'))
  .map((name) => `docs/${name}`);

const proseOf = (path) => readFileSync(path, 'utf8').replace(/^```.*?^```/gms, '');

/** As GitHub makes them. */
const anchorsOf = (path) =>
  [...proseOf(path).matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test.each(['README.md', 'CONTRIBUTING.md', 'CHANGELOG.md', 'SECURITY.md', ...MANUAL])(
  'the links in %s lead somewhere',
  (page) => {
    const links = [...proseOf(ROOT + page).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]*))?\)/g)];
    const broken = links.filter(([, file, anchor]) => {
      const target = file ? resolve(ROOT, dirname(page), file) : ROOT + page;
      return !existsSync(target) || (anchor !== undefined && !anchorsOf(target).includes(anchor));
    });
    expect(links).not.toEqual([]);
    expect(broken.map(([link]) => link)).toEqual([]);
  },
);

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
