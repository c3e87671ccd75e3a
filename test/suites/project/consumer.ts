// A program that uses all of the public types. It is compiled and never run. Add a line for what
// becomes public; a line that must change is a break for users.
import type { status as GrpcStatus } from '@grpc/grpc-js';
import {
  type Bridge,
  ConfigError,
  createHandler,
  createVerifier,
  type Handler,
  type JwtSvidClaims,
  type LogEntry,
  type Settings,
  startBridge,
  type Verifier,
  type VerifierOptions,
  VerifyError,
  type VerifyErrorCode,
  type VerifyOptions,
  verifyJwtSvid,
} from 'basil-jwks-bridge';
import {
  type MockBasil,
  type MockFault,
  type MockOptions,
  startMockBasil,
} from 'basil-jwks-bridge/mock';
import * as verifying from 'basil-jwks-bridge/verify';

/** An argument that may be any value of its type, so that a narrowed parameter refuses it. */
declare function some<T>(): T;

type Same<A, B> =
  (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
/** Unlike an assignment, this also refuses `any` and a union that has lost a member. */
declare function typeOf<Actual>(value: Actual): {
  is<Expected>(...differs: Same<Actual, Expected> extends true ? [] : [never]): void;
};

type Level = 'debug' | 'info' | 'warn' | 'error';

// Options are written out, since only a literal is checked for keys that are gone.
const settings: Settings = {
  socket: some<string>(),
  jwks: {
    enable: some<boolean>(),
    listen: some<string>(),
    issuer: some<string>(),
    tls: { enable: some<boolean>(), 'cert-file': some<string>(), 'key-file': some<string>() },
  },
  bridge: {
    'trust-domains': some<readonly string[]>(),
    'admin-listen': some<string>(),
    'jwks-uri': some<string>(),
    discovery: some<Readonly<Record<string, unknown>>>(),
    'socket-owner': some<number | string>(),
    'max-age-secs': some<number>(),
    'timeout-ms': some<number>(),
    'stale-if-error-secs': some<number>(),
    'max-fetches-per-sec': some<number>(),
    'keep-alive-secs': some<number>(),
    refresh: some<'request' | 'watch'>(),
    'resync-secs': some<number>(),
    'log-level': some<Level>(),
    'log-format': some<'auto' | 'json' | 'text'>(),
  },
};

function log(entry: LogEntry): void {
  typeOf(entry.time).is<string>();
  typeOf(entry.level).is<Level>();
  typeOf(entry.msg).is<string>();
  typeOf(entry.cause).is<unknown>();
}

typeOf(startBridge({})).is<Promise<Bridge>>();
await startBridge({ jwks: { tls: {} }, bridge: {} }, {});
const bridge = await startBridge(settings, { log });
typeOf(bridge.url).is<string>();
typeOf(bridge.adminUrl).is<string | undefined>();
typeOf(bridge.reloadCertificate()).is<Promise<void>>();
typeOf(bridge.close()).is<Promise<void>>();

typeOf(createHandler({})).is<Promise<Handler>>();
await createHandler({}, {});
const handler = await createHandler(settings, { log });
typeOf(handler.fetch(some<Request>())).is<Promise<Response>>();
typeOf(handler.close()).is<Promise<void>>();

const verifyOptions: VerifyOptions = {
  url: some<string | URL>(),
  audience: some<string | string[]>(),
  trustDomain: some<string>(),
  iss: some<string>(),
  issuer: some<string | string[]>(),
  allow: some<string[]>(),
};
typeOf(verifyJwtSvid('', { url: '', audience: '' })).is<Promise<JwtSvidClaims>>();
const claims = await verifyJwtSvid(some<string>(), verifyOptions);
typeOf(claims.sub).is<string>();
typeOf(claims.aud).is<string | string[]>();
typeOf(claims.exp).is<number>();
typeOf(claims.jti).is<unknown>();

const verifierOptions: VerifierOptions = {
  url: some<string | URL>(),
  iss: some<string>(),
  audience: some<string | string[]>(),
};
const verifier = createVerifier(verifierOptions);
typeOf(verifier).is<Verifier>();
typeOf(verifying.createVerifier({ ...verifierOptions, allow: some<string[]>() })).is<Verifier>();
const { verify } = verifier;
typeOf(verify(some<string>())).is<Promise<JwtSvidClaims>>();
typeOf(verifier.close()).is<void>();
// @ts-expect-error: a verifier that does not check `iss` would admit forgeries.
createVerifier({ url: '', audience: '' });

typeOf(some<VerifyErrorCode>()).is<
  | 'not_allowed'
  | 'keys_unavailable'
  | 'malformed'
  | 'algorithm'
  | 'unknown_kid'
  | 'signature'
  | 'expired'
  | 'issuer'
  | 'audience'
  | 'subject'
  | 'claims'
>();
const rejection: VerifyError = new VerifyError(some<VerifyErrorCode>(), some<string>());
typeOf(rejection.code).is<VerifyErrorCode>();
rejection satisfies Error & { name: 'VerifyError' };
const badConfig: ConfigError = new ConfigError(some<string>());
badConfig satisfies Error & { name: 'ConfigError' };

const mockOptions: MockOptions = {
  socket: some<string>(),
  trustDomains: some<readonly string[]>(),
  alg: some<'RS256' | 'ES256' | 'ES384'>(),
  graceVersions: some<number>(),
  iss: some<string>(),
};
typeOf(startMockBasil()).is<Promise<MockBasil>>();
await startMockBasil({});
const mock = await startMockBasil(mockOptions);
typeOf(mock.socket).is<string>();
typeOf(mock.calls).is<number>();
typeOf(mock.openStreams).is<number>();
typeOf(mock.bundle()).is<Buffer>();
mock.bundle(some<string>());
typeOf(mock.mint({ audience: some<string>() })).is<Promise<string>>();
await mock.mint({ audience: '', spiffeId: some<string>() });
typeOf(mock.rotate().kid).is<string>();
typeOf(mock.rotate({}).version).is<number>();
mock.rotate({ trustDomain: some<string>(), silent: some<boolean>() });
mock.setDelay(some<number>());
mock.setFault();
mock.setFault(some<MockFault>());
some<'hang' | 'end' | Exclude<keyof typeof GrpcStatus, 'OK'>>() satisfies MockFault;
mock.setBundles();
mock.setBundles(some<Record<string, string | Uint8Array>>());
mock.dropConnections();
typeOf(mock.close()).is<Promise<void>>();
