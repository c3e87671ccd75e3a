import { parseJson } from '../../common/parse/json.js';

const MAX_DEPTH = 32;

// RFC 7518 §6.2.2, §6.3.2 and §6.4.1, and the seed of an ML-DSA key.
const PRIVATE_MEMBERS = ['d', 'p', 'q', 'dp', 'dq', 'qi', 'oth', 'k', 'priv'];
const PEM_PRIVATE_KEY = /-----BEGIN [A-Z0-9 ]{0,40}PRIVATE KEY/;

// For a JWK that was serialised into a string, any number of times.
const ESCAPE = /\\+(?:u005c\\*)*(?:u([0-9a-f]{4})|[nrt])?/gi;
const KTY = /"kty"\s*:/i;
const SECRET = new RegExp(`"(?:${PRIVATE_MEMBERS.join('|')})"\\s*:|"kty"\\s*:\\s*"oct"`, 'i');

/**
 * Says why JSON text is unsafe to publish, without quoting any of its values. This scans the raw
 * text, because a parser drops all but the last of a repeated member and we would still send the
 * others. Names are compared case-insensitively, as in Go's JSON decoder.
 */
export function findUnsafeContent(text: string): string | undefined {
  let depth = 0;
  let lastString = '';
  let member = '';

  for (let index = 0; index < text.length; index++) {
    const character = text[index];
    if (character === '{' || character === '[') {
      if (++depth > MAX_DEPTH) return `it is nested more than ${MAX_DEPTH} levels deep`;
    } else if (character === '}' || character === ']') {
      depth--;
    } else if (character === ',') {
      member = '';
    } else if (character === ':') {
      member = lastString.toLowerCase();
      lastString = '';
      if (PRIVATE_MEMBERS.includes(member))
        return `it holds private key material (member "${member}")`;
    } else if (character === '"') {
      const end = closingQuote(text, index);
      const value = parseJson(text.slice(index, end + 1));
      if (typeof value !== 'string') return 'it is not valid JSON';
      const reason = findSecretInString(value, member);
      if (reason) return reason;
      lastString = value;
      index = end;
    }
  }
  return undefined;
}

function findSecretInString(value: string, member: string): string | undefined {
  if (member === 'kty' && value.toLowerCase() === 'oct') {
    return 'it holds a symmetric key (kty "oct")';
  }
  if (PEM_PRIVATE_KEY.test(value)) return 'it holds private key material (a PEM block)';
  const plain = value.replace(ESCAPE, (_escape, hex?: string) =>
    hex ? String.fromCharCode(Number.parseInt(hex, 16)) : '',
  );
  const holdsSecretJwk = KTY.test(plain) && SECRET.test(plain);
  return holdsSecretJwk ? 'it holds private key material (a JWK in a string)' : undefined;
}

function closingQuote(text: string, opening: number): number {
  let index = opening + 1;
  while (index < text.length && text[index] !== '"') index += text[index] === '\\' ? 2 : 1;
  return index;
}
