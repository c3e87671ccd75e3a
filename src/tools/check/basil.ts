import type { Config } from '../../bridge/config/config.js';
import type { JwksDocument } from '../../bridge/keys/document.js';
import { keyFindings } from '../../bridge/keys/findings.js';
import { type Publication, Publisher } from '../../bridge/keys/publisher.js';
import { Failure, type Problem, timedOut } from '../../common/errors/failure.js';
import { clip } from '../../common/errors/quote.js';
import type { JsonObject } from '../../common/parse/json.js';
import { bareTrustDomain } from '../../common/spiffe/id.js';
import type { Bundles } from '../../common/spiffe/issuer.js';
import { WorkloadClient } from '../../common/workload/client.js';
import { checkSocket } from '../../common/workload/socket-check.js';
import { fail, type KeyRow, ok, type Step, stepOf } from '../step.js';

export const EMPTY_SET: Problem = {
  cause: 'the set is empty, so no token verifies',
  fix: "check Basil's issuer key",
};

export interface BasilKeys {
  /** What `/jwks.json` would serve. */
  keySet: JwksDocument;
  /** What each domain's own route would serve. */
  domains: Publication['domains'];
  /** Every bundle that Basil sent, including those of trust domains that are not published. */
  bundles: Bundles;
}

/**
 * Checks each step from the socket to the ETag with `serve`'s own code. Stops at the first failure.
 */
export async function checkBasil(config: Config): Promise<{ steps: Step[]; keys?: BasilKeys }> {
  const file = checkSocket(config.socket, config.socketOwner);
  if (file instanceof Failure) return { steps: [fail('socket', file)] };
  const mode = file.mode.toString(8).padStart(4, '0');
  const steps = [ok('socket', `owner uid ${file.uid}, group gid ${file.gid}, mode ${mode}`)];

  const startedAt = performance.now();
  const bundles = await fetchBundles(config);
  const tookMs = Math.round(performance.now() - startedAt);
  if (bundles instanceof Failure) return { steps: [...steps, fail('call', bundles)] };
  steps.push(ok('call', `FetchJWTBundles answered in ${tookMs} ms`));

  const { main, domains } = new Publisher(config.trustDomains).publish(bundles);
  if (main instanceof Failure && main.code.startsWith('domain_')) {
    return { steps: [...steps, fail('trust-domains', main)] };
  }
  const others = Object.keys(bundles)
    .map(bareTrustDomain)
    .filter((name) => !domains.has(name));
  const leftOut = others.length > 0 ? `; not ${others.sort().map(clip).join(', ')}` : '';
  const published = [...domains.keys()].map(clip).join(', ');
  steps.push(ok('trust-domains', `publishing ${published}${leftOut}`));
  if (main instanceof Failure) return { steps: [...steps, fail('keys', main)] };

  const count = main.keys.length;
  const keys =
    count > 0
      ? ok('keys', `${count} public ${count === 1 ? 'key' : 'keys'}, ${main.body.length} bytes`)
      : fail('keys', EMPTY_SET);
  steps.push(
    { ...keys, keys: main.keys.map(describeKey) },
    ...keyFindings(main).map(stepOf),
    ok('etag', main.etag),
  );
  return { steps, keys: { keySet: main, domains, bundles } };
}

/** One call with no retry, so that a failure which `serve` would hide shows here. */
function fetchBundles({ socket, socketOwner, timeoutMs }: Config): Promise<Bundles | Failure> {
  const client = new WorkloadClient(socket, socketOwner);
  return new Promise((resolve) => {
    const finish = (event: Bundles | Failure): void => {
      clearTimeout(deadline);
      cancel('cancelled');
      client.close();
      resolve(event);
    };
    const deadline = setTimeout(() => finish(timedOut(timeoutMs)), timeoutMs);
    const cancel = client.call(finish);
  });
}

function describeKey({ kid, alg, n, crv }: JsonObject): KeyRow {
  const text = (value: unknown): string | null => (typeof value === 'string' ? clip(value) : null);
  return { kid: text(kid), alg: text(alg), size: typeof n === 'string' ? bitsOf(n) : text(crv) };
}

function bitsOf(modulus: string): string {
  const hex = Buffer.from(modulus, 'base64url').toString('hex');
  return `${BigInt(`0x0${hex}`).toString(2).length} bits`;
}
