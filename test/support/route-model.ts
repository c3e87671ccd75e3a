import fc from 'fast-check';
import { words } from './spellings.js';

// The model: a pattern is a regex, and a request gets the match whose paths lie inside every other's.
const pathsOf = (length) =>
  length === 0
    ? ['']
    : pathsOf(length - 1).flatMap((path) => words('a i s x x:i').map((each) => `${path}/${each}`));
export const ALL_PATHS = [0, 1, 2, 3, 4].flatMap(pathsOf);
function modelOf(text) {
  const source = text.replaceAll('{p}', '[^/]+').replace('/*', '(/.*)?');
  const regex = new RegExp(`^${source}/?$`, 's');
  return { text, regex, paths: new Set(ALL_PATHS.filter((path) => regex.test(path))) };
}
export function modelsOf(texts) {
  const models = texts.map(modelOf);
  const isInside = (a, b) => [...a.paths].every((path) => b.paths.has(path));
  return models.map((a) => ({
    ...a,
    wider: models.filter((b) => isInside(a, b)).map((b) => b.text),
  }));
}
export function routeIn(models, path) {
  const matches = models.filter(({ regex }) => regex.test(path));
  if (matches.length === 0) return 'no_route';
  return (
    matches.find(({ wider }) => matches.every(({ text }) => wider.includes(text)))?.text ??
    'ambiguous'
  );
}

export const pattern = fc
  .tuple(
    fc.array(fc.constantFrom('/a', '/i', '/s', '/{p}', '/{p}', '/{p}:i'), { maxLength: 3 }),
    fc.boolean(),
  )
  .map(([segments, isOpen]) => segments.join('') + (isOpen || !segments.length ? '/*' : ''));
