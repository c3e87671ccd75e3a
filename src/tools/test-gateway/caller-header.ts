import { fail, ok, type Step, warn } from '../step.js';
import { FIX_FOR_OPTIONAL_TOKEN, FIXES } from './fixes.js';
import type { BadRequest, Gateway } from './gateway.js';
import type { TestTokens } from './tokens.js';

// Ours, Apache's, and those that other gateways commonly use.
const COMMON_HEADERS =
  `X-Spiffe-Id X_Spiffe_Id X-Spiffe_Id X_Spiffe-Id OAUTH2_CLAIM_sub OAUTH2-CLAIM-sub
  OIDC_CLAIM_sub OIDC-CLAIM-sub Remote-User X-Remote-User X-Forwarded-User X-Auth-Request-User X-User
  X-User-Id`.split(/\s+/);
const IMPOSTOR = 'test-gateway-impostor';

const lettersOf = (text: string): string => text.toLowerCase().replace(/[-_]/g, '');

const headersToTry = ({ request }: Gateway): string[] => [
  ...new Set([...COMMON_HEADERS, ...request.callerHeaders]),
];

/** Requests that name the caller in a header, with no token or with one that proves nothing. */
export function withoutProof(gateway: Gateway, sub: string): BadRequest[] {
  return [undefined, 'not-a-token'].flatMap((token) =>
    headersToTry(gateway).map((header) => ({
      what: `a request with ${token ? 'a malformed' : 'no'} token that names the caller in ${header}`,
      token,
      headers: { [header]: sub },
      fix: FIX_FOR_OPTIONAL_TOKEN,
    })),
  );
}

/** Tests whether a client with a good token can spoof the caller's identity with a header. */
export async function testCallerHeader(
  gateway: Gateway,
  token: string,
  tokens: TestTokens,
): Promise<Step> {
  const name = 'caller-header';
  const failed = (cause: string): Step => fail(name, { cause, fix: FIXES[name] });
  const impostor = `spiffe://${tokens.issuer.trustDomain}/${IMPOSTOR}`;
  // JSON and HTML may escape the colon and the slashes.
  const realCaller = new RegExp(tokens.sub.split(/[:/]+/).join('.{1,24}'));
  const headers = headersToTry(gateway);

  const { body } = await gateway.send(token, { 'x-test-gateway': 'echoed-header' });
  // A page that lists every header shows a spoof too. That is harmless while the page keeps the
  // real caller, unless the gateway sets that header itself or the user named it.
  const isMerelyListed = (header: string, page: string): boolean =>
    body.includes('echoed-header') &&
    realCaller.test(page) === realCaller.test(body) &&
    !lettersOf(body).includes(lettersOf(header)) &&
    !gateway.request.callerHeaders.includes(header);
  for (const header of headers) {
    const page = await gateway.send(token, { [header]: impostor });
    if (page.isAdmitted && page.body.includes(IMPOSTOR) && !isMerelyListed(header, page.body))
      return failed(`the page shows the caller that the client named in ${header}`);
  }

  // A gateway that allows only some callers shows the impostor no page, so try the other way round.
  const impostorToken = await tokens.genuine({ sub: impostor });
  for (const header of (await gateway.admits(impostorToken)) ? [] : headers) {
    if (await gateway.admits(impostorToken, { [header]: tokens.sub }))
      return failed(`a caller that it refuses gets in by naming an allowed one in ${header}`);
  }

  const tried = `none of ${headers.length} identity headers changed the caller`;
  if (realCaller.test(body)) return ok(name, `${tried}; name yours with --caller-header`);
  const fix = 'give the URL of a page that prints the caller, as your service sees it';
  return warn(name, 'the page shows no caller, so this is untested', fix);
}
