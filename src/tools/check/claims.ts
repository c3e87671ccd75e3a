import { quote } from '../../common/errors/quote.js';
import type { JsonObject } from '../../common/parse/json.js';
import { isHttpUrl } from '../../common/parse/urls.js';
import { findForbiddenCharacter, trustDomainOf } from '../../common/spiffe/id.js';
import { ISSUER_LABELS } from '../../common/spiffe/issuer.js';
import { findClaimErrors } from '../../verify/claims.js';
import { fail, ok, type Step, warn } from '../step.js';

const GIVE_AN_SVID = 'give a JWT-SVID, such as the mint command prints';
const CHECK_CLOCKS = "if this one was minted just now, check the clocks of this host and Basil's";
const RENAME_THE_USER =
  'Basil copies the name that config.names.users in its policy gives the uid; write that with only letters, digits, ".", "-" and "_", and reload Basil';
const FORGED_OR_UNLABELLED = [
  'there are two causes, and no verifier can tell them apart.',
  `1. The token came from basil mint-jwt, whose caller chooses any sub. Verifiers must reject it, so ${GIVE_AN_SVID}.`,
  `2. The issuer key lacks spiffe_id, so any workload can pass for any other. Give it the labels ${ISSUER_LABELS}.`,
].join('\n');

/** Reports the claims that `verify` would reject, and the values to configure in a verifier. */
export function describeClaims(claims: JsonObject, issuer: string | undefined): Step[] {
  const { iss, sub, aud } = claims;
  const steps = new Map<string, Step>([
    ['iss', describeIss(iss, sub, issuer)],
    // In full, because they are copied into a verifier's settings.
    ['sub', ok('token-sub', JSON.stringify(sub))],
    ['aud', ok('token-aud', JSON.stringify(aud))],
  ]);
  // Backwards, so that the first fault of each claim is the one that stays.
  for (const { claim, code, message } of findClaimErrors(claims, {}).toReversed()) {
    if (code === 'expired') {
      const detail = `${message}, so verifiers reject it once their leeway has passed; it still shows that its key is published`;
      steps.set(claim, warn('token-expiry', detail, `mint a new token; ${CHECK_CLOCKS}`));
    } else if (code === 'issuer') {
      const cause = `${quote(iss)} is neither a SPIFFE ID nor an http(s) URL`;
      steps.set(claim, fail('token-iss', { cause, fix: FORGED_OR_UNLABELLED }));
    } else if (code === 'subject' && findForbiddenCharacter(sub)) {
      steps.set(claim, fail('token-sub', { cause: message, fix: RENAME_THE_USER }));
    } else {
      const fix = claim === 'nbf' ? CHECK_CLOCKS : GIVE_AN_SVID;
      steps.set(claim, fail(`token-${claim}`, { cause: message, fix }));
    }
  }
  return [...steps.values()];
}

function describeIss(iss: unknown, sub: unknown, issuer: string | undefined): Step {
  const name = 'token-iss';
  if (iss === undefined) return warn(name, 'it is missing', GIVE_AN_SVID);
  const shown = JSON.stringify(iss);

  const [issDomain, subDomain] = [trustDomainOf(iss), trustDomainOf(sub)];
  if (issDomain && subDomain && issDomain !== subDomain) {
    return warn(
      name,
      `${shown} is in another trust domain than the subject, which is in ${subDomain}`,
      "make the key's spiffe_id and trust_domain labels agree; if it is a standby key, grant op:mint on the active key only",
    );
  }
  if (!isHttpUrl(iss) || iss === issuer) return ok(name, shown);
  return warn(
    name,
    `${shown} is a URL, but jwks.issuer is ${issuer ?? 'not set'}, so OIDC clients reject the token`,
    iss.replace(/\/+$/, '') === issuer
      ? "remove the trailing slash from the issuer key's spiffe_id label, since jwks.issuer never keeps one"
      : "make the issuer key's spiffe_id label and jwks.issuer equal, letter for letter",
  );
}
