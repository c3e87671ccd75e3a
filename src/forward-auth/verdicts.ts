import { clip, quote } from '../common/errors/quote.js';
import { messageOf } from '../common/errors/system-errors.js';
import { type Log, throttledWarnings } from '../common/log/logger.js';
import { type Reply, textReply } from '../common/server/replies.js';
import { type NodeRequest, type RequestListener, send } from '../common/server/send.js';
import { NoKeys, signedSubjectOf, VerifyError, type VerifyErrorCode } from '../verify/errors.js';
import type { KeyCache } from '../verify/key-cache.js';
import { verifyToken } from '../verify/verify-token.js';
import {
  bearerTokenOf,
  clientRequestOf,
  hasTooManyHeaders,
  isRepeated,
  MISSING_TARGET_FIXES,
  requestedName,
} from './auth-request.js';
import type { NoMatch } from './route-table.js';
import type { Policy, Rule } from './rules.js';

/** These are log fields and metric labels. */
export type Outcome = 'admitted' | 'public' | Refusal;
type Refusal =
  VerifyErrorCode | NoMatch['outcome'] | 'missing' | 'two_tokens' | 'unknown_rule' | 'no_target';

/** What a reload replaces. */
export interface Gate {
  policy: Policy;
  cache: KeyCache;
}

/** What is known of a request so far. `method` and `path` are untrusted text from the client. */
export interface RequestInfo {
  site?: string;
  rule: string;
  method?: string;
  path?: string;
}

// RFC 6750 §3. The error code tells a caller to get a new token, but does not reveal the cause.
const challenge = (status: number, text: string, error?: string): Reply =>
  textReply(status, text, {
    'www-authenticate': `Bearer realm="spiffe"${error ? `, error="${error}"` : ''}`,
  });
const BAD_TOKEN = challenge(401, 'a valid bearer token is needed\n', 'invalid_token');
const REPLIES: Readonly<Partial<Record<Refusal, Reply>>> = {
  missing: challenge(401, 'a valid bearer token is needed\n'),
  two_tokens: challenge(400, 'send one Authorization header\n', 'invalid_request'),
  no_route: textReply(403, 'there is no route for this request\n'),
  ambiguous: textReply(403, 'this request can be read in more than one way\n'),
  unknown_rule: textReply(500, 'the proxy asked for an unknown site\n'),
  no_target: textReply(500, 'the proxy did not say which request this is\n'),
  keys_unavailable: textReply(503, 'the token cannot be checked now\n', { 'retry-after': '1' }),
};
// For a proxy's health check. No site and no HAProxy backend can have "@" in its name. The answer is
// never 2xx, which a proxy would take for approval.
const PING_PATH = '/@ping';
const PONG = textReply(404, 'forward-auth is running\n');
const TWO_TOKENS = 'it has two Authorization headers, or too many headers to tell';
const PUBLIC: Reply = {
  status: 200,
  headers: { 'cache-control': 'no-store', 'content-length': '0' },
  body: null,
};

/** Answers each request by the site that it names, and by its `Authorization` header. */
export function answerWithVerdicts(
  gate: Readonly<Gate>,
  log: Log,
  count?: (info: RequestInfo, outcome: Outcome) => void,
): RequestListener {
  // Throttled separately, so that a flood of anonymous requests cannot hide a known caller's
  // warnings.
  const warnOfAnonymous = throttledWarnings(log, 'token rejected');
  const warnOfCaller = throttledWarnings(log, 'token rejected');

  function refuse(info: RequestInfo, code: Refusal, cause: string, caller?: string): Reply {
    count?.(info, code);
    const { site, rule, method, path } = info;
    const request = { method: method && clip(method), path: path && clip(path) };
    const fields = { site, rule, ...request, caller: caller && clip(caller), code, cause };
    if (caller) warnOfCaller(`${caller} ${code}`, fields);
    else warnOfAnonymous(`${site} ${rule} ${code}`, fields);
    // The header is for the proxy's access log.
    return code === 'not_allowed' && caller
      ? textReply(403, 'this caller is not allowed\n', { 'x-spiffe-id': caller })
      : (REPLIES[code] ?? BAD_TOKEN);
  }

  function decide(request: NodeRequest): Reply | Promise<Reply> {
    const { sites, onlyRule } = gate.policy;
    if (onlyRule) return checkToken(request, onlyRule, { rule: onlyRule.name });

    const name = requestedName(request);
    const site = sites.get(name);
    if (!site) {
      const cause = `there is no site named ${quote(name)}; have the proxy ask for /NAME, where [sites.NAME.routes] is in the config file`;
      return refuse({ rule: '' }, 'unknown_rule', cause);
    }
    // Check this first. Otherwise a client could send so many headers that Node drops the proxy's,
    // and the proxy would look misconfigured.
    if (hasTooManyHeaders(request))
      return refuse({ site: name, rule: '' }, 'two_tokens', TWO_TOKENS);
    const clientRequest = clientRequestOf(request, site);
    if (!clientRequest)
      return refuse({ site: name, rule: '' }, 'no_target', MISSING_TARGET_FIXES[site.source]);
    const { method, path, query } = clientRequest;
    const info = { site: name, rule: '', method, path };
    const route = site.table.match(method, path, query);
    if ('outcome' in route) return refuse(info, route.outcome, route.cause);
    if (!route.rule) {
      count?.(info, 'public');
      return PUBLIC;
    }
    info.rule = route.rule.name;
    return checkToken(request, route.rule, info);
  }

  function checkToken(request: NodeRequest, rule: Rule, info: RequestInfo): Reply | Promise<Reply> {
    // With two tokens, the service might trust the one that we did not verify.
    if (isRepeated(request, 'authorization') || hasTooManyHeaders(request))
      return refuse(info, 'two_tokens', TWO_TOKENS);
    const token = bearerTokenOf(request);
    if (!token) return refuse(info, 'missing', 'the request has no bearer token');

    const { policy, cache } = gate;
    try {
      const caller = verifyToken(token, cache, rule);
      if (typeof caller === 'string') return admit(info, caller);
      // A reload may come while the token waits for keys, and then the new rules decide.
      return caller.then(
        (sub) => (policy === gate.policy ? admit(info, sub) : decide(request)),
        (error) => (policy === gate.policy ? replyToError(info, error) : decide(request)),
      );
    } catch (error) {
      return replyToError(info, error);
    }
  }

  function admit(info: RequestInfo, sub: string): Reply {
    count?.(info, 'admitted');
    const headers = { 'x-spiffe-id': sub, 'cache-control': 'no-store', 'content-length': '0' };
    return { status: 200, headers, body: null };
  }

  function replyToError(info: RequestInfo, error: unknown): Reply {
    const code = error instanceof VerifyError ? error.code : 'keys_unavailable';
    if (!(error instanceof NoKeys))
      return refuse(info, code, messageOf(error), signedSubjectOf(error));
    // The cache has logged why.
    count?.(info, code);
    return REPLIES[code] ?? BAD_TOKEN;
  }

  return (request, response) => {
    // A proxy may announce a body and send none. Its next request would then be read as that body.
    if (Number(request.headers['content-length']) > 0 || request.headers['transfer-encoding']) {
      response.setHeader('connection', 'close');
    }
    const verdict = request.url === PING_PATH ? PONG : decide(request);
    if (verdict instanceof Promise) void verdict.then((reply) => send(response, reply));
    else send(response, verdict);
  };
}
