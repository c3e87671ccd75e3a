import { parseJson } from '../json.js';

const MAX_DEPTH = 32;

// RFC 7518 §6.2.2, §6.3.2 and §6.4.1, and the seed of an ML-DSA key.
const PRIVATE_MEMBERS = new Set(['d', 'p', 'q', 'dp', 'dq', 'qi', 'oth', 'k', 'priv']);
const PEM_PRIVATE_KEY = /-----BEGIN [A-Z0-9 ]{0,40}PRIVATE KEY/;
const STARTS_AS_JSON = /^\s*[[{]/;

/**
 * Says what makes JSON text unfit to publish, without quoting any value of it.
 * It reads the text, because a parser drops all but the last of a repeated member and we would
 * still send them. Names are compared without case, as Go's JSON decoder does.
 */
export function findHazard(text: string, startDepth = 0): string | undefined {
  let depth = startDepth;
  let lastString = '';
  let member = '';

  for (let index = 0; index < text.length; index++) {
    const character = text[index];
    if (character === '{' || character === '[') {
      if (++depth > MAX_DEPTH) return `it is nested more than ${MAX_DEPTH} levels deep`;
    } else if (character === '}' || character === ']') {
      depth = Math.max(startDepth, depth - 1);
    } else if (character === ',') {
      member = '';
    } else if (character === ':') {
      member = lastString.toLowerCase();
      lastString = '';
      if (PRIVATE_MEMBERS.has(member)) return `it holds private key material (member "${member}")`;
    } else if (character === '"') {
      const end = closingQuote(text, index);
      const value = decodeString(text.slice(index, end + 1));
      if (value === undefined) return 'it is not valid JSON';
      const hazard = findHazardInString(value, member, depth);
      if (hazard) return hazard;
      lastString = value;
      index = end;
    }
  }
  return undefined;
}

function findHazardInString(value: string, member: string, depth: number): string | undefined {
  if (member === 'kty' && value.toLowerCase() === 'oct') {
    return 'it holds a symmetric key (kty "oct")';
  }
  if (PEM_PRIVATE_KEY.test(value)) return 'it holds private key material (a PEM block)';
  // A whole JWK may have been serialised into a string.
  const holdsJwk = STARTS_AS_JSON.test(value) && /kty/i.test(value) && parseJson(value);
  return holdsJwk ? findHazard(value, depth) : undefined;
}

function closingQuote(text: string, opening: number): number {
  let index = opening + 1;
  while (index < text.length && text[index] !== '"') index += text[index] === '\\' ? 2 : 1;
  return index;
}

function decodeString(literal: string): string | undefined {
  return literal.includes('\\') ? (parseJson(literal) as string | undefined) : literal.slice(1, -1);
}
