import { fail, ok, type Step, warn } from '../step.js';
import { FIXES } from './fixes.js';
import type { Gateway } from './gateway.js';

// Ours, Apache's, and those that other gateways commonly use.
const CALLER_HEADERS =
  `X-Spiffe-Id X_Spiffe_Id X-Spiffe_Id X_Spiffe-Id OAUTH2_CLAIM_sub OAUTH2-CLAIM-sub
  OIDC_CLAIM_sub OIDC-CLAIM-sub Remote-User X-Remote-User X-Forwarded-User X-Auth-Request-User X-User
  X-User-Id`.split(/\s+/);

const lettersOf = (text: string): string => text.toLowerCase().replace(/[-_]/g, '');

/** Tests whether a client with a good token can spoof the caller's identity with a header. */
export async function testCallerHeader(
  gateway: Gateway,
  token: string,
  sub: string,
): Promise<Step> {
  const name = 'caller-header';
  const { body } = await gateway.get(token, { 'x-test-gateway': 'echoed-header' });
  // A page that lists every header shows ours too. Then only those that the gateway sets count.
  const headers = body.includes('echoed-header')
    ? CALLER_HEADERS.filter((header) => lettersOf(body).includes(lettersOf(header)))
    : CALLER_HEADERS;
  for (const header of headers) {
    const page = await gateway.get(token, { [header]: sub.replace(/workload$/, 'impostor') });
    if (!page.isAdmitted || !page.body.includes('impostor')) continue;
    const cause = `the page shows the caller that the client named in ${header}`;
    return fail(name, { cause, fix: FIXES[name] });
  }
  // JSON and HTML may escape the slashes.
  if (/spiffe.*workload/.test(body))
    return ok(name, 'the page shows the real caller, whatever the client names');
  const fix = 'give the URL of a page that prints the caller, as your service sees it';
  return warn(name, 'the page shows no caller, so this is untested', fix);
}
