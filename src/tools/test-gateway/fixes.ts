/** What the user should look for, by the name of the step that failed or warned. */
export const FIXES = {
  'no-token':
    'require a token for this page, and look for a cache of pages or of verdicts; a login page with the status 200 also looks like an admission, so if the gateway refuses that way, give the URL of a page that it refuses with 401, 403 or a redirect',
  signature:
    "verify every signature with the bridge's keys, and reject a token that none of them fits; also look for an old JWT library, or a cache of verdicts",
  audience: "require the token's aud to be exactly your audience",
  expired: 'check exp, and allow a clock skew of about 60 s',
  forged:
    'compare the claim whose name is exactly iss with the expected value; if the gateway has no such setting, put forward-auth in front',
  'caller-header':
    'have the gateway remove that header from every request, in each spelling, before it sets its own',
  'new-key':
    'have the gateway fetch the keys for an unknown kid, shorten its cache time and cooldown, or rotate through a standby key',
  'dropped-key':
    'shorten the time for which it caches keys and verdicts, and turn off any fallback to old keys; or put forward-auth in front',
  outage:
    'have the gateway reject what it cannot check; look for a fail-open setting, or an error page that answers 200',
} as const;

export type StepName = keyof typeof FIXES;

/** By the flaw that an admitted token shows. */
export const SIGNATURE_FIXES = {
  remembered: 'have its cache of verdicts go by the whole token, or turn that cache off',
  algorithm: 'allow only RS256, ES256 and ES384, whatever the token says in alg and kid',
  ownKey: "take keys only from the bridge, and ignore a token's jwk and x5c",
  ownUrl: "take keys only from the bridge's URL, and never fetch one that a token names",
} as const;

export const FIX_FOR_OPTIONAL_TOKEN =
  'require a valid token for this page, and have the gateway remove that header from every request';

export const FIX_FOR_NO_PROOF =
  "this step proves nothing; read the gateway's log, look for a crash or a rate limit, and run the test again";
