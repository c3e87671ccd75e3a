import { isObject, type JsonObject } from '../json.js';
import { quote } from '../text.js';
import { ConfigError } from './config-error.js';
import { KEYS, SECTIONS } from './settings.js';
import { findMisspelt, findShortened } from './spelling.js';

const KNOWN: readonly string[] = [...KEYS, ...SECTIONS];

const nameOf = (path: string): string => path.slice(path.lastIndexOf('.') + 1);
const sectionOf = (path: string): string => path.slice(0, Math.max(0, path.lastIndexOf('.')));
const placeOf = (section: string): string =>
  section === '' ? 'at the top of the file, above every section' : `under [${section}]`;

/**
 * Our values by dotted key. Keys of Basil's agent file are passed over, unless they look like
 * one of ours gone astray: ignoring such a slip could drop TLS or a trust-domain limit.
 */
export function collectValues(document: JsonObject): Map<string, unknown> {
  const values = new Map<string, unknown>();

  function visit(table: JsonObject, section: string): void {
    for (const [name, value] of Object.entries(table)) {
      if (value === undefined) continue;
      const path = section === '' ? name : `${section}.${name}`;
      if (name.includes('.') || !KNOWN.includes(path)) {
        checkStranger(name, value, section);
      } else if (!SECTIONS.includes(path)) {
        values.set(path, value);
      } else if (isObject(value)) {
        visit(value, path);
      } else {
        throw new ConfigError(
          `${path} = ${quote(value)}: it must be a section; write [${path}] with its keys below`,
        );
      }
    }
  }

  visit(document, '');
  return values;
}

function checkStranger(name: string, value: unknown, section: string): void {
  const isOurSection = SECTIONS.includes(section);
  const found = isObject(value)
    ? `section ${quote(section === '' ? name : `${section}.${name}`)}`
    : `key ${quote(name)} ${placeOf(section)}`;

  const meant = guessMeant(name, section);
  if (meant !== undefined)
    throw new ConfigError(`unknown ${found}: ${adviceFor(meant, name, section)}`);
  if (isOurSection) {
    const names = KNOWN.filter((path) => sectionOf(path) === section).map(nameOf);
    throw new ConfigError(`unknown ${found}: remove it, or use one of ${names.join(', ')}`);
  }

  for (const table of [value].flat().filter(isObject)) {
    for (const [innerName, innerValue] of Object.entries(table)) {
      checkStranger(innerName, innerValue, section === '' ? name : `${section}.${name}`);
    }
  }
}

function guessMeant(typed: string, section: string): string | undefined {
  const name = nameOf(typed).replace(/^(?:ssl|https)(?![a-z])/i, 'tls');
  const isOurSection = SECTIONS.includes(section);
  const here = KNOWN.filter((path) => sectionOf(path) === section);
  // Several of Basil's own sections have an `enable`.
  const elsewhere = KNOWN.filter(
    (path) => isOurSection || section === '' || nameOf(path) !== 'enable',
  );
  const misspelt = findMisspelt(name, [...here, ...elsewhere]);
  return misspelt ?? (isOurSection ? findShortened(name, here) : undefined);
}

function adviceFor(meant: string, typed: string, section: string): string {
  if (SECTIONS.includes(meant)) return `did you mean [${meant}]?`;
  if (sectionOf(meant) === section && !typed.includes('.')) return `did you mean ${nameOf(meant)}?`;
  const place = placeOf(sectionOf(meant));
  return typed === nameOf(meant)
    ? `it belongs ${place}`
    : `did you mean ${nameOf(meant)}, ${place}?`;
}
