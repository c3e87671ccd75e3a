import { ConfigError } from '../../common/errors/config-error.js';
import type { Problem } from '../../common/errors/failure.js';
import { quote } from '../../common/errors/quote.js';
import { isObject, type JsonObject } from '../../common/parse/json.js';
import { findMisspelt, findShortened, isSpellingOf } from '../../common/parse/spelling.js';
import { KEYS, type Key, SECTIONS, settingOf } from './settings.js';

const KNOWN: readonly string[] = [...KEYS, ...SECTIONS];

// What other servers call the two TLS files, with dashes between the words.
const TLS_FILE =
  /^(tls-?)?(?:(cert|certificate|crt|(?:full-?)?chain)|(?:certificate-|cert-|private-?|priv-?)?key)(?:-?(?:chain|file|path|pem))*$/;

const nameOf = (path: string): string => path.slice(path.lastIndexOf('.') + 1);
const sectionOf = (path: string): string => path.slice(0, Math.max(0, path.lastIndexOf('.')));
const placeOf = (section: string): string =>
  section === '' ? 'at the top of the file, above every section' : `under [${section}]`;
const isKey = (path: string): path is Key => KEYS.includes(path as Key);

/**
 * Collects the bridge's values by dotted key. Keys of Basil's agent file are skipped, unless they
 * look like one of ours that is misspelt or misplaced: ignoring that could drop TLS or a
 * trust-domain limit.
 */
export function collectValues(document: JsonObject): {
  values: Map<Key, unknown>;
  ignored: Problem[];
} {
  const values = new Map<Key, unknown>();
  const ignored: Problem[] = [];

  function visit(table: JsonObject, section: string): void {
    for (const [name, value] of Object.entries(table)) {
      if (value === undefined) continue;
      const path = section === '' ? name : `${section}.${name}`;
      if (name.includes('.') || !KNOWN.includes(path)) {
        ignored.push(...checkUnknownKey(name, value, section));
      } else if (isKey(path)) {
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
  return { values, ignored };
}

/** Throws if the key is clearly a mistake, and returns a warning for each key that may be one. */
function checkUnknownKey(name: string, value: unknown, section: string): Problem[] {
  const path = section === '' ? name : `${section}.${name}`;
  const found = isObject(value)
    ? `section ${quote(path)}`
    : `key ${quote(name)} ${placeOf(section)}`;
  const typed = nameOf(name).replace(/^(?:ssl|https)(?![a-z])/i, 'tls');
  const here = KNOWN.filter((known) => sectionOf(known) === section);

  if (SECTIONS.includes(section)) {
    const meant =
      findMisspelt(typed, [...here, ...KNOWN]) ??
      findTlsFile(typed, section) ??
      findShortened(typed, here);
    const advice = meant
      ? adviceFor(meant, name, section)
      : `remove it, or use one of ${here.map(nameOf).join(', ')}`;
    throw new ConfigError(`unknown ${found}: ${advice}`);
  }

  // Several of Basil's own sections have an `enable`.
  const elsewhere = KNOWN.filter((known) => section === '' || nameOf(known) !== 'enable');
  const tlsFile = isObject(value) ? undefined : findTlsFile(typed, section);
  const meant = findMisspelt(typed, [...here, ...elsewhere]) ?? tlsFile;
  // In a section that is not ours, a name that only resembles ours may be another program's.
  if (meant && (section === '' || isSpellingOf(nameOf(name), meant))) {
    throw new ConfigError(`unknown ${found}: ${adviceFor(meant, name, section)}`);
  }

  const suggestion =
    meant ?? (section === '' && !isObject(value) ? findSimilarKey(typed) : undefined);
  const inner = [value].flat().filter(isObject).flatMap(Object.entries);
  return [
    ...(suggestion
      ? [{ cause: `the ${found} is ignored`, fix: adviceFor(suggestion, name, section) }]
      : []),
    ...inner.flatMap(([innerName, innerValue]) => checkUnknownKey(innerName, innerValue, path)),
  ];
}

/**
 * Guesses which TLS file setting was meant. In a section that is not ours, a bare `key` or `cert`
 * may be another program's setting, so the name must start with `tls` there.
 */
function findTlsFile(typed: string, section: string): Key | undefined {
  const match = TLS_FILE.exec(typed.toLowerCase().replaceAll('_', '-'));
  if (!match || !(match[1] || section === '' || SECTIONS.includes(section))) return undefined;
  return match[2] ? 'jwks.tls.cert-file' : 'jwks.tls.key-file';
}

function findSimilarKey(typed: string): Key | undefined {
  if (!/^(?:admin|listen|https?|jwks|bind)?[-_]?(?:port|host|addr|address|bind)$/i.test(typed))
    return findShortened(typed, KEYS);
  return /admin/i.test(typed) ? 'bridge.admin-listen' : 'jwks.listen';
}

function adviceFor(meant: string, typed: string, section: string): string {
  const isTable = SECTIONS.includes(meant) || (isKey(meant) && settingOf(meant).value === 'json');
  if (isTable) return `did you mean [${meant}]?`;
  if (sectionOf(meant) === section && !typed.includes('.')) return `did you mean ${nameOf(meant)}?`;
  const place = placeOf(sectionOf(meant));
  return typed === nameOf(meant)
    ? `it belongs ${place}`
    : `did you mean ${nameOf(meant)}, ${place}?`;
}
