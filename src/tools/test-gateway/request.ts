// The user's own request, from flags that mean what curl's do. A value may be a secret, even one
// that was given to the wrong flag, so no error here repeats it.
import { readFileSync } from 'node:fs';
import { ConfigError } from '../../common/errors/config-error.js';
import { quote } from '../../common/errors/quote.js';
import { describeFileError } from '../../common/errors/system-errors.js';
import { decodeText } from '../../common/parse/decode-text.js';

export interface RequestFlags {
  method?: string;
  data?: string[];
  header?: string[];
  tokenHeader?: string[];
  callerHeader?: string[];
}

export interface UserRequest {
  method: string;
  body: Buffer | undefined;
  /** By their names in lower case. */
  headers: Record<string, string | string[]>;
  /** Where the bare token goes, if not after "Bearer" in Authorization. */
  tokenHeader: string | undefined;
  /** The user's own headers to try as a spoof. */
  callerHeaders: string[];
}

// RFC 9110 §5.1.
const FIELD_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const FRAMING_HEADERS = ['content-length', 'transfer-encoding'];

export function parseRequest(flags: RequestFlags): UserRequest {
  const { data, method = data ? 'POST' : 'GET', callerHeader: callerHeaders = [] } = flags;
  if (!/^[A-Z][A-Z-]*$/.test(method) || method === 'CONNECT')
    throw new ConfigError('--method: write a method in capitals, such as POST, but not CONNECT');

  const [tokenHeader, another] = flags.tokenHeader ?? [];
  if (another !== undefined) throw new ConfigError('--token-header: give it once');
  if (tokenHeader !== undefined) checkName('--token-header', tokenHeader, FRAMING_HEADERS);
  const taken = [...FRAMING_HEADERS, tokenHeader?.toLowerCase() ?? 'authorization'];
  for (const name of callerHeaders) checkName('--caller-header', name, taken);

  const parts = data?.map((part) => readLines('--data', part)?.join('') ?? part);
  const body = parts && Buffer.from(parts.join('&'));
  const given = parseHeaders(flags.header ?? [], taken);
  const defaults = body && {
    'content-type': ['application/x-www-form-urlencoded'],
    'content-length': [String(body.length)],
  };
  const headers = Object.entries({ ...defaults, ...Object.fromEntries(given) })
    .filter(([, values]) => values.length > 0)
    // Node takes Host only as text.
    .map(([name, values]) => [name, values.length === 1 ? values[0] : values]);
  return { method, body, headers: Object.fromEntries(headers), tokenHeader, callerHeaders };
}

/** As in curl, "Name:" leaves a header out, and "Name;" sends it empty. */
function parseHeaders(args: string[], taken: string[]): Map<string, string[]> {
  const headers = new Map<string, string[]>();
  for (const [argIndex, arg] of args.entries()) {
    const lines = readLines('--header', arg);
    for (const [lineIndex, line] of (lines ?? [arg]).entries()) {
      if (lines && line.trim() === '') continue;
      const place = `--header ${lines ? `${quote(arg)}, line ${lineIndex + 1}` : `number ${argIndex + 1}`}`;
      const [, name, value] = /^([^:;]*)(?:;|:[ \t]*([\t\P{Cc}]*))$/u.exec(line.trim()) ?? [];
      if (name === undefined)
        throw new ConfigError(`${place}: write 'Name: value', with no control character`);
      checkName(place, name, taken);
      const values = headers.get(name.toLowerCase()) ?? [];
      // Node sends one byte for each character.
      if (value !== '') values.push(Buffer.from(value ?? '').toString('latin1'));
      headers.set(name.toLowerCase(), values);
    }
  }
  return headers;
}

function checkName(place: string, name: string, taken: string[]): void {
  if (!FIELD_NAME.test(name))
    throw new ConfigError(`${place}: write a header's name, such as X-Api-Key, with no space`);
  if (taken.includes(name.toLowerCase())) {
    const fix = 'leave it out, or if it carries the token, name another with --token-header';
    throw new ConfigError(`${place}: the command sets ${name} itself; ${fix}`);
  }
}

/** The lines of "@FILE", or of standard input for "@-". Undefined for any other argument. */
function readLines(flag: string, arg: string): string[] | undefined {
  if (!arg.startsWith('@')) return undefined;
  try {
    return decodeText(readFileSync(arg === '@-' ? 0 : arg.slice(1))).split(/\r?\n/);
  } catch (error) {
    const cause = `cannot read ${quote(arg.slice(1))}: ${describeFileError(error)}`;
    throw new ConfigError(`${flag}: ${cause}; name a file that this user can read`);
  }
}
