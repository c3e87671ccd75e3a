import { messageOf } from '../../common/errors/system-errors.js';
import type { MockBasil } from '../../mock/index.js';
import { fail, ok, type Step, warn } from '../step.js';
import { testCallerHeader } from './caller-header.js';
import { FIX_FOR_NO_PROOF, FIXES } from './fixes.js';
import type { Gateway } from './gateway.js';
import type { BadTokens, TestTokens } from './tokens.js';

type StepName = keyof typeof FIXES;

// A gateway may have several workers, each with its own cache.
const REJECTIONS_IN_A_ROW = 20;

const failedStep = (name: StepName, cause: string): Step => fail(name, { cause, fix: FIXES[name] });

/** The steps of `test-gateway`. Each builds on the keys and tokens that the earlier ones left. */
export class GatewayTest {
  /** The newest token that the gateway has admitted. */
  #goodToken = '';
  /** Some tokens that the gateway has rejected, which the outage step sends again. */
  readonly #rejected: BadTokens = {};

  constructor(
    private readonly gateway: Gateway,
    private readonly tokens: TestTokens,
    private readonly mock: MockBasil,
  ) {
    this.#publishKeys();
  }

  /** `needs` says how the gateway must be set up. */
  async *run(needs: string): AsyncGenerator<Step> {
    const genuine = await this.#testGenuine(needs);
    yield genuine;
    if (genuine.status === 'fail') return;

    const { gateway, tokens } = this;
    const firstToken = this.#goodToken;
    const steps: Record<StepName, () => Promise<Step>> = {
      'no-token': () => this.#testRejection('no-token', { 'a request with no token': undefined }),
      signature: async () => this.#testRejection('signature', await tokens.withBadSignature()),
      audience: async () => this.#testRejection('audience', await tokens.withBadAudience()),
      expired: async () => this.#testRejection('expired', await tokens.expired()),
      forged: async () => this.#testRejection('forged', await tokens.forged()),
      'caller-header': () => testCallerHeader(gateway, firstToken, tokens.sub),
      'new-key': () => this.#testNewKey(firstToken),
      'dropped-key': () => this.#testDroppedKey(firstToken),
      outage: () => this.#testOutage(),
    };
    for (const [name, test] of Object.entries(steps)) {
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
    const { isAdmitted, status } = await this.gateway.get(this.#goodToken);
    if (!isAdmitted) throw new Error(`the gateway now answers ${status} to a good token too`);
  }

  async #testGenuine(needs: string): Promise<Step> {
    this.#goodToken = await this.tokens.genuine();
    let lastAnswer = '';
    const isAdmitted = await this.gateway.waitFor('a good token to be admitted', async () => {
      const page = await this.gateway.get(this.#goodToken).catch(messageOf);
      lastAnswer = typeof page === 'string' ? page : `the gateway answered ${page.status}`;
      return typeof page !== 'string' && page.isAdmitted;
    });
    if (isAdmitted) return ok('genuine', `a token for ${this.tokens.sub} is admitted`);
    const cause = `no good token was admitted in ${this.gateway.waitSecs} s; at the end, ${lastAnswer}`;
    return fail('genuine', { cause, fix: `${needs}; restart it if it has cached other keys` });
  }

  async #testRejection(name: StepName, badTokens: BadTokens): Promise<Step> {
    const entries = Object.entries(badTokens);
    const admitted = await this.#findAdmitted(badTokens);
    if (admitted) return failedStep(name, `it admits ${admitted}`);
    Object.assign(this.#rejected, Object.fromEntries(entries.slice(0, 3)));
    const what = entries.length === 1 ? entries[0]?.[0] : `all ${entries.length} such tokens`;
    return ok(name, `it rejects ${what}`);
  }

  async #findAdmitted(badTokens: BadTokens): Promise<string | undefined> {
    for (const [what, token] of Object.entries(badTokens))
      if (await this.gateway.admits(token)) return what;
    return undefined;
  }

  async #testNewKey(oldToken: string): Promise<Step> {
    const { gateway, tokens } = this;
    tokens.issuer.rotate();
    const newToken = await tokens.genuine();
    // An unknown kid prompts a fetch, and just after a fetch is the worst moment for a new key.
    await gateway.get(await tokens.withUnknownKey());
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
      return failedStep('new-key', `it still rejects the new key after ${gateway.waitSecs} s`);
    }
    this.#goodToken = newToken;
    if (!(await gateway.admits(oldToken)))
      throw new Error('it now rejects a token from the previous key, which is still published');
    if (rejectedForSecs === undefined) return ok('new-key', 'it admits a new key at once');
    return warn(
      'new-key',
      `it rejected a new key for ${rejectedForSecs.toFixed(1)} s`,
      FIXES['new-key'],
    );
  }

  /**
   * Sends only the old token, since one with a new kid would make the gateway fetch the keys again.
   */
  async #testDroppedKey(oldToken: string): Promise<Step> {
    const { gateway } = this;
    if (!(await gateway.admits(oldToken)))
      throw new Error('it rejects the token even before its key is dropped');
    this.tokens.issuer.rotate();
    this.#publishKeys();
    let admittedForSecs = 0;
    const isRejected = await gateway.waitFor('the dropped key to be rejected', async (seconds) => {
      let rejections = 0;
      while (rejections < REJECTIONS_IN_A_ROW && !(await gateway.admits(oldToken))) rejections++;
      if (rejections < REJECTIONS_IN_A_ROW) admittedForSecs = seconds;
      return rejections === REJECTIONS_IN_A_ROW;
    });
    if (!isRejected)
      return failedStep('dropped-key', `it still admits a dropped key after ${gateway.waitSecs} s`);
    this.#rejected['a token from the dropped key'] = oldToken;
    // If `new-key` failed, the gateway has yet to admit a token from a key that is still published.
    if (this.#goodToken === oldToken) this.#goodToken = await this.tokens.genuine();
    return ok('dropped-key', `it admitted a dropped key for ${admittedForSecs.toFixed(1)} s`);
  }

  /**
   * Keeps the outage going until good tokens fail, since a gateway may fail open only after its
   * cache expires.
   */
  async #testOutage(): Promise<Step> {
    const { gateway } = this;
    let admitted: string | undefined;
    let goodOnes = `good ones were still admitted after ${gateway.waitSecs} s`;
    this.mock.setFault('UNAVAILABLE');
    await gateway.waitFor('the cached keys to run out in an outage', async (seconds) => {
      const admitsGood = await gateway.admits(this.#goodToken);
      if (!admitsGood) goodOnes = `good ones were rejected after ${seconds.toFixed(1)} s`;
      admitted = await this.#findAdmitted(this.#rejected);
      return admitted !== undefined || !admitsGood;
    });
    this.mock.setFault();
    if (admitted)
      return failedStep('outage', `while the bridge answered 503, it admitted ${admitted}`);
    await gateway.waitFor('the gateway to recover', () => gateway.admits(this.#goodToken));
    return ok('outage', `no bad token was admitted, and ${goodOnes}`);
  }
}
