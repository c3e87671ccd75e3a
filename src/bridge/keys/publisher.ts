import { Failure } from '../../common/errors/failure.js';
import { quote } from '../../common/errors/quote.js';
import { bareTrustDomain } from '../../common/spiffe/id.js';
import type { Bundles } from '../../common/spiffe/issuer.js';
import { canonicalKeys } from './canonical.js';
import { checkBundle } from './check-bundle.js';
import type { JwksDocument } from './document.js';
import { mergeKeySets } from './merge.js';

/**
 * The trust domains to publish: a sorted list of bare names, `'all'` for every domain that Basil
 * has, or undefined for Basil's only domain.
 */
export type TrustDomains = readonly string[] | 'all' | undefined;

/** What one message from Basil lets us publish. */
export interface Publication {
  /** For `/jwks.json`. */
  readonly main: JwksDocument | Failure;
  /** The published trust domains, in name order. */
  readonly domains: ReadonlyMap<string, JwksDocument | Failure>;
}

/**
 * Turns messages into publications. A message that has not changed is not parsed or hashed again.
 */
export class Publisher {
  #last: { bundles: Bundles; publication: Publication } | undefined;

  constructor(private readonly trustDomains: TrustDomains) {}

  publish(bundles: Bundles): Publication {
    if (!this.#last || !haveSameBytes(bundles, this.#last.bundles)) {
      this.#last = { bundles, publication: publicationOf(bundles, this.trustDomains) };
    }
    return this.#last.publication;
  }
}

function haveSameBytes(a: Bundles, b: Bundles): boolean {
  const entries = Object.entries(a);
  const other = new Map(Object.entries(b));
  return (
    entries.length === other.size && entries.every(([id, bytes]) => other.get(id)?.equals(bytes))
  );
}

function publicationOf(bundles: Bundles, trustDomains: TrustDomains): Publication {
  const offered = new Map<string, Buffer[]>();
  for (const [id, bytes] of Object.entries(bundles)) {
    const name = bareTrustDomain(id);
    offered.set(name, [...(offered.get(name) ?? []), bytes]);
  }
  const names = choose([...offered.keys()].sort(), trustDomains);
  if (names instanceof Failure) return { main: names, domains: new Map() };

  const domains = new Map<string, JwksDocument | Failure>();
  for (const name of names) {
    const [bytes, ...duplicates] = offered.get(name) ?? [];
    if (bytes === undefined) domains.set(name, missing(name, [...offered.keys()]));
    else domains.set(name, duplicates.length > 0 ? listedTwice(name) : checkBundle(name, bytes));
  }
  return { main: combine(domains, trustDomains), domains };
}

function choose(offered: string[], trustDomains: TrustDomains): readonly string[] | Failure {
  if (typeof trustDomains === 'object') return trustDomains;
  if (offered.length === 0) {
    return new Failure('domain_missing', 'Basil sent no trust domain', "check Basil's catalog");
  }
  if (trustDomains === 'all' || offered.length === 1) return offered;
  // No verifier ties a key to a domain, so a foreign domain's key could sign for ours.
  return new Failure(
    'domain_ambiguous',
    `Basil has several trust domains: ${list(offered)}`,
    'name the ones to publish in bridge.trust-domains',
  );
}

function combine(
  domains: Publication['domains'],
  trustDomains: TrustDomains,
): JwksDocument | Failure {
  const sets = new Map<string, JwksDocument>();
  for (const [name, result] of domains) {
    if (result instanceof Failure) return result;
    if (domains.size === 1 && trustDomains !== 'all') return result;
    sets.set(name, result);
  }
  return mergeKeySets(sets);
}

/** Whether two publications have the same keys, ignoring their order and their JSON formatting. */
export function haveSameKeys(a: Publication, b: Publication): boolean {
  const describe = ({ domains }: Publication): string =>
    [...domains]
      .map(
        ([name, set]) => `${name} ${set instanceof Failure ? set.code : canonicalKeys(set.keys)}`,
      )
      .join('\n');
  return a.domains === b.domains || describe(a) === describe(b);
}

const MAX_NAMES_LISTED = 20;

function list(names: string[]): string {
  const more = names.length > MAX_NAMES_LISTED ? ', …' : '';
  return names.slice(0, MAX_NAMES_LISTED).map(quote).join(', ') + more;
}

function missing(name: string, offered: string[]): Failure {
  return new Failure(
    'domain_missing',
    `Basil has no bundle for the trust domain ${quote(name)}; it has ${list(offered.sort()) || 'none'}`,
    "correct bridge.trust-domains, or the trust_domain label in Basil's catalog",
  );
}

function listedTwice(name: string): Failure {
  return new Failure(
    'bundle_refused',
    `Basil sent two bundles for the trust domain ${quote(name)}, spelt differently`,
    "use one spelling of the trust_domain label in Basil's catalog",
  );
}
