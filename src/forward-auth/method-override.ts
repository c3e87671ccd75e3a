// Some frameworks take a request's method from the query parameter `_method`.
import { normalizeSegment } from './normalize.js';

// PHP reads ".method" as "_method", and skips leading spaces. Others take "_method[]" or
// "[_method]" for it. This is matched after decoding.
const NAME = /^\W*[_.]method(?![\w-])/;

/** Each method that a service could find in such a parameter. */
export function methodOverridesOf(query: string): Set<string> {
  const methods = new Set<string>();
  // Older parsers also end a parameter at ";".
  for (const parameter of query.split(/[&;]/)) {
    const [name = '', value = ''] = parameter.split('=', 2);
    if (!NAME.test(normalizeSegment(name))) continue;
    for (const word of normalizeSegment(value).match(/[a-z_-]+/g) ?? [])
      methods.add(word.toUpperCase());
  }
  return methods;
}
