// The standby key of docs/rotation.md, from the page's own snippets.
import { blocksOf, readPage } from '../../support/pages.js';

export const PAGE = readPage('rotation.md');
export const [PINNED, BOTH] = PAGE.match(/(?<=^restart_bridge ).*/gm).map((names) => ({
  'trust-domains': names.split(','),
}));
const [STANDBY_KEY, { rules: RULES }] = blocksOf(PAGE, 'json').map((text) =>
  JSON.parse(`{${text}}`),
);

export async function addStandbyKey(stack) {
  await stack.basil.stop();
  Object.assign(stack, structuredClone({ keys: { ...stack.keys, ...STANDBY_KEY }, rules: RULES }));
  // The page says that the two keys have the same spiffe_id, which is the last label.
  stack.keys.signer_2.labels.splice(-1, 1, stack.keys.signer.labels.at(-1));
  await stack.startBasil();
}

/** Step 2 of a rotation. The labels differ in the trust domain alone. */
export function swap(stack, mayMint) {
  const [a, b] = Object.values(stack.keys);
  [a.labels, b.labels] = [b.labels, a.labels];
  const grant = stack.rules.find(({ id }) => id === 'mint');
  grant.target = mayMint ?? Object.keys(stack.keys).filter((name) => name !== grant.target[0]);
  return stack.reload();
}
