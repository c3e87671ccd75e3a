import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { ConfigError } from '../common/errors/config-error.js';
import { quote } from '../common/errors/quote.js';
import { parseSocket } from '../common/parse/addresses.js';
import { integerBetween, oneOf, parseNamed, parseText } from '../common/parse/values.js';
import { bareTrustDomain, parseTrustDomain, trustDomainOf } from '../common/spiffe/id.js';
import { ALGORITHMS, type Algorithm } from '../common/spiffe/issuer.js';
import { BundleStreams, type MockFault } from './bundle-streams.js';
import { Issuer, type Rotation } from './issuer.js';
import { createGrpcServer } from './services.js';
import { serveOnSocket } from './socket-server.js';

export type { MockFault };

export interface MockOptions {
  /** Default: a new path in a private temporary directory. */
  socket?: string;
  /** Each has a key of its own. Default: `['example.org']`. */
  trustDomains?: readonly string[];
  /** Default: RS256. */
  alg?: Algorithm;
  /** How many older key versions stay published. Default: 1. */
  graceVersions?: number;
  /** The `iss` of every token, like Basil's `spiffe_id` label. Default: `spiffe://<its domain>`. */
  iss?: string;
}

export interface MockBasil {
  readonly socket: string;
  /** `FetchJWTBundles` calls so far, and how many of them are still open. */
  readonly calls: number;
  readonly openStreams: number;
  /** The bytes of a domain's own keys. Here and below, the default domain is the first. */
  bundle(trustDomain?: string): Buffer;
  /**
   * Signs with the newest key of the domain of `spiffeId` (default: `spiffe://<domain>/workload`).
   */
  mint(request: { audience: string; spiffeId?: string }): Promise<string>;
  /** `silent` is a rotation made directly in the key store: open streams are not told. */
  rotate(request?: { trustDomain?: string; silent?: boolean }): Rotation;
  /** Delays each message. A delayed message still holds the keys from before the delay. */
  setDelay(ms: number): void;
  /** Applies to open streams and new calls. No argument ends the fault. */
  setFault(fault?: MockFault): void;
  /** Sends these bytes, by SPIFFE ID, in place of the keys. No argument ends that. */
  setBundles(bundles?: Record<string, string | Uint8Array>): void;
  /** Cuts the connections, and goes on listening. */
  dropConnections(): void;
  close(): Promise<void>;
}

/** Starts a stand-in for Basil, for tests: real gRPC on a Unix socket, with real keys. */
export async function startMockBasil(options: MockOptions = {}): Promise<MockBasil> {
  const issuers = createIssuers(options);
  const issuerOf = (domain: string | undefined): Issuer => {
    const name = domain === undefined ? issuers[0]?.trustDomain : bareTrustDomain(domain);
    const issuer = issuers.find(({ trustDomain }) => trustDomain === name);
    if (issuer) return issuer;
    const names = issuers.map(({ trustDomain }) => trustDomain).join(', ');
    throw new Error(`the mock has no trust domain ${quote(domain)}; it has ${names}`);
  };

  let override: Record<string, Buffer> | undefined;
  const streams = new BundleStreams(() => ({
    bundles:
      override ??
      Object.fromEntries(issuers.map((each) => [`spiffe://${each.trustDomain}`, each.bundle()])),
  }));

  const backend: Pick<MockBasil, 'mint' | 'rotate'> = {
    async mint({ audience, spiffeId = `spiffe://${issuers[0]?.trustDomain}/workload` }) {
      if (audience.trim() === '') throw new Error('the audience is empty; name one');
      const domain = trustDomainOf(spiffeId);
      if (domain !== undefined) return issuerOf(domain).mint(spiffeId, audience);
      throw new Error(`${quote(spiffeId)} is not a SPIFFE ID such as spiffe://example.org/web`);
    },
    rotate({ trustDomain, silent } = {}) {
      const rotation = issuerOf(trustDomain).rotate();
      if (!silent) streams.pushToAll();
      return rotation;
    },
  };

  const path = options.socket ?? join(await mkdtemp(join(tmpdir(), 'basil-mock-')), 'basil.sock');
  const socket = parseNamed('socket', path, parseSocket);
  const server = await serveOnSocket(createGrpcServer(backend, streams), socket);

  return {
    ...backend,
    socket,
    get calls() {
      return streams.calls;
    },
    get openStreams() {
      return streams.open.size;
    },
    bundle: (trustDomain) => issuerOf(trustDomain).bundle(),
    setDelay(ms) {
      streams.delayMs = ms;
    },
    setFault(fault) {
      streams.fault = fault;
      streams.pushToAll();
    },
    setBundles(bundles) {
      const entries = Object.entries(bundles ?? {}).map(([id, bytes]) => [id, Buffer.from(bytes)]);
      override = bundles && Object.fromEntries(entries);
      streams.pushToAll();
    },
    dropConnections: server.dropConnections,
    async close() {
      await server.close();
      if (options.socket === undefined) await rm(dirname(path), { recursive: true, force: true });
    },
  };
}

function createIssuers({ trustDomains = ['example.org'], ...options }: MockOptions): Issuer[] {
  const alg = parseNamed('alg', options.alg, oneOf(ALGORITHMS)) ?? 'RS256';
  const grace = parseNamed('graceVersions', options.graceVersions, integerBetween(0, 1000)) ?? 1;
  const iss = parseNamed('iss', options.iss, parseText);
  if (iss?.trim() === '') throw new ConfigError('iss is empty; give a URL or a SPIFFE ID');
  const names = trustDomains.map((name) => parseNamed('trust domain', name, parseTrustDomain));
  if (names.length === 0) throw new ConfigError('trustDomains is empty; name at least one');
  return [...new Set(names)].map((name) => new Issuer(name, alg, grace, iss));
}
