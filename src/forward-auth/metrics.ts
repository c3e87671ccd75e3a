import { Counter } from 'prom-client';
import { DaemonMetrics } from '../common/daemon/metrics.js';
import type { Gate, Outcome, RequestInfo } from './verdicts.js';

type Counts = Partial<Record<Outcome, number>>;

/**
 * The `site` and `rule` labels come from the config file, and `outcome` from a fixed list. No label
 * holds text from a client.
 */
export class VerdictMetrics extends DaemonMetrics {
  isConfigApplied = true;
  // By site and then by rule. Plain numbers, since prom-client hashes the labels on each increment.
  readonly #counts = new Map<string | undefined, Map<string, Counts>>();

  constructor(gate: Readonly<Gate>) {
    super(['verdicts', 'admin']);
    const verdicts: Counter = new Counter({
      ...this.describe('verdicts_total', 'Answers to the proxy.'),
      labelNames: ['site', 'rule', 'outcome'],
      collect: () => {
        this.#countsOf(undefined, gate.policy.onlyRule?.name ?? '');
        for (const { name, table } of gate.policy.sites.values()) {
          for (const route of [undefined, ...table.routes.keys()])
            this.#countsOf(name, route?.rule?.name ?? '');
        }
        verdicts.reset();
        for (const [site, byRule] of this.#counts) {
          for (const [rule, counts] of byRule) {
            for (const [outcome, count] of Object.entries(counts))
              verdicts.inc({ ...(site && { site }), rule, outcome }, count);
          }
        }
      },
    });
    this.gauge('keys_age_seconds', 'The age of its keys.', () => gate.cache.ageMs / 1000);
    this.gauge('config_applied', '0 if the last reload was refused, and else 1.', () =>
      Number(this.isConfigApplied),
    );
  }

  readonly countVerdict = ({ site, rule }: RequestInfo, outcome: Outcome): void => {
    const counts = this.#countsOf(site, rule);
    counts[outcome] = (counts[outcome] ?? 0) + 1;
  };

  #countsOf(site: string | undefined, rule: string): Counts {
    const known = this.#counts.get(site)?.get(rule);
    if (known) return known;
    // The zeros let rate() see the first failure.
    const withNoRule = site ? { no_route: 0, ambiguous: 0, no_target: 0 } : { unknown_rule: 0 };
    const counts = rule ? { admitted: 0, not_allowed: 0, keys_unavailable: 0 } : withNoRule;
    this.#counts.set(site, (this.#counts.get(site) ?? new Map()).set(rule, counts));
    return counts;
  }
}
