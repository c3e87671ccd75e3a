import { existsSync, readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';

export const proseOf = (path) => readFileSync(path, 'utf8').replace(/^```.*?^```/gms, '');

/** As GitHub makes them. */
const anchorsOf = (path) =>
  [...proseOf(path).matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

/** Follows the links from `directory`'s README. Gives the pages that it reached, and each dead link. */
export function followLinks(directory) {
  const [pages, dead] = [new Set([resolve(directory, 'README.md')]), []];
  for (const page of pages) {
    const links = proseOf(page).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]*))?\)/g);
    for (const [link, file, anchor] of links) {
      const target = file ? resolve(dirname(page), file) : page;
      if (!existsSync(target) || (anchor !== undefined && !anchorsOf(target).includes(anchor)))
        dead.push(`${page}: ${link}`);
      else if (target.endsWith('.md')) pages.add(target);
    }
  }
  return { pages: [...pages], dead };
}
