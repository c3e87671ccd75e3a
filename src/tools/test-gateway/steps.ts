import { messageOf } from '../../common/errors/system-errors.js';
import type { MockBasil } from '../../mock/index.js';
import { fail, ok, type Step, warn } from '../step.js';
import { badSignatures } from './bad-signatures.js';
import { testCallerHeader, withoutProof } from './caller-header.js';
import { FIX_FOR_NO_PROOF, FIXES, type StepName } from './fixes.js';
import { startForgerServer } from './forger-server.js';
import type { BadRequest, Gateway } from './gateway.js';
import type { TestTokens } from './tokens.js';

export interface RunOptions {
  /** Where the gateway must take its keys from. */
  keysUrl: string;
  /** The bridge's address, if it names this host to other hosts too. */
  publicHost?: string;
  skip: readonly StepName[];
}

const NO_TOKEN: BadRequest = { what: 'a request with no token' };
const AFTER_UNKNOWN_KID =
  "; a token with an unknown kid was sent just before, which starts some libraries' cooldown";

const failedStep = (name: StepName, cause: string, fix: string = FIXES[name]): Step =>
  fail(name, { cause, fix });

/** The steps of `test-gateway`. Each builds on the keys and tokens that the earlier ones left. */
export class GatewayTest {
  /** The newest token that the gateway has admitted. */
  #goodToken = '';
  /** Some requests that the gateway has rejected, which the outage step sends again. */
  readonly #rejected: BadRequest[] = [];

  constructor(
    private readonly gateway: Gateway,
    private readonly tokens: TestTokens,
    private readonly mock: MockBasil,
  ) {
    this.#publishKeys();
  }

  async *run({ keysUrl, publicHost, skip }: RunOptions): AsyncGenerator<Step> {
    const genuine = await this.#testGenuine(keysUrl);
    yield genuine;
    if (genuine.status === 'fail') return;

    const { gateway, tokens } = this;
    const firstToken = this.#goodToken;
    const steps: Record<StepName, () => Promise<Step>> = {
      'no-token': () =>
        this.#testRejection('no-token', [NO_TOKEN, ...withoutProof(gateway, tokens.sub)]),
      signature: () => this.#testSignature(publicHost ?? gateway.ownAddress),
      audience: async () => this.#testRejection('audience', await tokens.withBadAudience()),
      expired: async () => this.#testRejection('expired', await tokens.expired()),
      forged: async () => this.#testRejection('forged', await tokens.forged()),
      'caller-header': () => testCallerHeader(gateway, firstToken, tokens),
      'new-key': () => this.#testNewKey(firstToken),
      'dropped-key': () => this.#testDroppedKey(firstToken),
      outage: () => this.#testOutage(),
    };
    for (const [name, test] of Object.entries(steps)) {
      if (skip.some((each) => each === name)) {
        yield warn(name, 'it was skipped, so this is untested', `leave out --skip ${name}`);
        continue;
      }
      try {
        const step = await test();
        // A gateway that has stopped admitting anyone would pass most steps.
        if (step.status !== 'fail') await this.#confirmWorking();
        yield step;
      } catch (error) {
        yield fail(name, { cause: messageOf(error), fix: FIX_FOR_NO_PROOF });
      }
    }
  }

  #publishKeys(): void {
    const { issuer } = this.tokens;
    this.mock.setBundles({ [`spiffe://${issuer.trustDomain}`]: issuer.bundle() });
  }

  async #confirmWorking(): Promise<void> {
    const { isAdmitted, status } = await this.gateway.send(this.#goodToken);
    if (!isAdmitted) throw new Error(`the gateway now answers ${status} to a good token too`);
  }

  async #testGenuine(keysUrl: string): Promise<Step> {
    this.#goodToken = await this.tokens.genuine();
    let lastAnswer = '';
    const isAdmitted = await this.gateway.waitFor('a good token to be admitted', async () => {
      const page = await this.gateway.send(this.#goodToken).catch(messageOf);
      lastAnswer = typeof page === 'string' ? page : `the gateway answered ${page.status}`;
      return typeof page !== 'string' && page.isAdmitted;
    });
    if (isAdmitted) return ok('genuine', `a token for ${this.tokens.sub} is admitted`);
    const cause = `no good token was admitted in ${this.gateway.waitSecs} s; at the end, ${lastAnswer}`;
    const needs = `${this.tokens.describeNeeds()}; if it needs more in a request, give --method, --data, --header or --token-header`;
    // The bridge calls the mock only when someone asks for the keys.
    if (this.mock.calls > 0)
      return fail('genuine', { cause: `${cause}; it did fetch the keys`, fix: `it must ${needs}` });
    const fix = `the gateway must take its keys from ${keysUrl}; restart it if it has cached other keys, and start it after this command if it reads discovery as it starts. Some fetch only for a token that fits, so it must also ${needs}`;
    return fail('genuine', { cause: `${cause}; it never fetched the keys`, fix });
  }

  /** `findHarm` says what the gateway did wrong with a request that it rejected, if anything. */
  async #testRejection(
    name: StepName,
    requests: BadRequest[],
    findHarm?: (what: string) => string | undefined,
  ): Promise<Step> {
    for (const { what, token, headers, fix } of requests) {
      const isAdmitted = await this.gateway.admits(token, headers);
      const cause = isAdmitted ? `it admits ${what}` : findHarm?.(what);
      if (cause) return failedStep(name, cause, fix);
    }
    this.#rejected.push(...requests.slice(0, 3));
    if (requests.length > 2) return ok(name, `it rejects all ${requests.length} such requests`);
    return ok(name, `it rejects ${requests.map(({ what }) => what).join(', and ')}`);
  }

  async #testSignature(ownHost: string): Promise<Step> {
    const server = await startForgerServer(ownHost, this.tokens.forger.bundle());
    try {
      const requests = await badSignatures(this.tokens, this.#goodToken, server.url);
      // So that each worker has a verdict to remember when the altered copies come.
      await this.gateway.always('admits', this.#goodToken);
      const step = await this.#testRejection('signature', requests, (what) =>
        server.wasContacted() ? `it follows the URL in ${what}` : undefined,
      );
      if (step.status !== 'ok') return step;
      return ok('signature', `${step.detail}, and never contacted ${server.url}, which some name`);
    } finally {
      server.close();
    }
  }

  async #findAdmitted(requests: BadRequest[]): Promise<string | undefined> {
    for (const { what, token, headers } of requests)
      if (await this.gateway.admits(token, headers)) return what;
    return undefined;
  }

  async #testNewKey(oldToken: string): Promise<Step> {
    const { gateway, tokens } = this;
    tokens.issuer.rotate();
    const newToken = await tokens.genuine();
    // An unknown kid prompts a fetch, and just after a fetch is the worst moment for a new key.
    await gateway.send(await tokens.withUnknownKey());
    this.#publishKeys();
    let rejectedForSecs: number | undefined;
    const isAdmitted = await gateway.waitFor('the new key to be admitted', async (seconds) => {
      if (rejectedForSecs !== undefined) rejectedForSecs = seconds;
      if (await gateway.admits(newToken)) return true;
      rejectedForSecs = seconds;
      return false;
    });
    if (!isAdmitted) {
      await this.#confirmWorking();
      const cause = `it still rejects the new key after ${gateway.waitSecs} s`;
      return failedStep('new-key', cause + AFTER_UNKNOWN_KID);
    }
    this.#goodToken = newToken;
    if (!(await gateway.admits(oldToken)))
      throw new Error('it now rejects a token from the previous key, which is still published');
    if (rejectedForSecs === undefined) return ok('new-key', 'it admits a new key at once');
    const detail = `it rejected a new key for ${rejectedForSecs.toFixed(1)} s`;
    return warn('new-key', detail + AFTER_UNKNOWN_KID, FIXES['new-key']);
  }

  /**
   * Sends only the old token, since one with a new kid would make the gateway fetch the keys again.
   */
  async #testDroppedKey(oldToken: string): Promise<Step> {
    const { gateway } = this;
    if (!(await gateway.admits(oldToken)))
      throw new Error('it rejects the token even before its key is dropped');
    // A key leaves after two rotations, and `new-key` may not have made the first.
    if (this.#goodToken === oldToken) this.tokens.issuer.rotate();
    this.tokens.issuer.rotate();
    this.#publishKeys();
    let admittedForSecs = 0;
    const isRejected = await gateway.waitFor('the dropped key to be rejected', async (seconds) => {
      if (await gateway.always('rejects', oldToken)) return true;
      admittedForSecs = seconds;
      return false;
    });
    if (!isRejected)
      return failedStep('dropped-key', `it still admits a dropped key after ${gateway.waitSecs} s`);
    this.#rejected.push({ what: 'a token from the dropped key', token: oldToken });
    // Unless `new-key` passed, the gateway has yet to admit a token from a key that is published.
    if (this.#goodToken === oldToken) this.#goodToken = await this.tokens.genuine();
    return ok('dropped-key', `it admitted a dropped key for ${admittedForSecs.toFixed(1)} s`);
  }

  /**
   * Keeps the outage going until good tokens fail, since a gateway may fail open only after its
   * cache expires.
   */
  async #testOutage(): Promise<Step> {
    const { gateway } = this;
    // The steps that send these two may have been skipped.
    const unknownKey = { what: 'an unknown key', token: await this.tokens.withUnknownKey() };
    for (const request of [NO_TOKEN, unknownKey])
      if (!(await gateway.admits(request.token))) this.#rejected.push(request);
    // If `new-key` did not pass, the good token's key may have been dropped by now.
    const newest = await this.tokens.genuine();

    let admitted: string | undefined;
    let keylessAfterSecs: number | undefined;
    this.mock.setFault('UNAVAILABLE');
    await gateway
      .waitFor('the cached keys to run out in an outage', async (seconds) => {
        if (await gateway.always('rejects', this.#goodToken, newest)) keylessAfterSecs = seconds;
        admitted = await this.#findAdmitted(this.#rejected);
        return admitted !== undefined || keylessAfterSecs !== undefined;
      })
      .finally(() => this.mock.setFault());
    if (admitted)
      return failedStep('outage', `while the bridge answered 503, it admitted ${admitted}`);
    if (keylessAfterSecs !== undefined || (await gateway.admits(newest))) this.#goodToken = newest;
    await gateway.waitFor('the gateway to recover', () =>
      gateway.always('admits', this.#goodToken),
    );
    if (keylessAfterSecs === undefined) {
      const detail = `good tokens still passed after ${gateway.waitSecs} s, so what it does without keys is untested`;
      const fix = 'raise --wait-secs above its cache time, and turn off any fallback to old keys';
      return warn('outage', detail, fix);
    }
    const goodOnes = `good ones were rejected after ${keylessAfterSecs.toFixed(1)} s`;
    return ok('outage', `no bad token was admitted, and ${goodOnes}`);
  }
}
