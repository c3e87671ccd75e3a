// Node cannot issue a certificate and the tests may need nothing else, so this writes the DER.
import {
  constants,
  createHash,
  createPublicKey,
  generateKeyPairSync,
  randomBytes,
  sign,
  X509Certificate,
} from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { rootCertificates } from 'node:tls';

function der(tag, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const length = body.length < 128 ? [body.length] : [0x82, body.length >> 8, body.length & 0xff];
  if (length[1] === 0) length.splice(0, 2, 0x81);
  return Buffer.concat([Buffer.from([tag, ...length]), body]);
}

const sequence = (...parts) => der(0x30, ...parts);
const oid = (hex) => der(0x06, Buffer.from(hex, 'hex'));
const attribute = (id, text) => der(0x31, sequence(oid(id), der(0x0c, text)));
// A name is a common name, or already DER.
const commonName = (name) => (Buffer.isBuffer(name) ? name : sequence(attribute('550403', name)));
const extension = (id, value) => sequence(oid(id), der(0x04, value));
const ECDSA_WITH_SHA1 = sequence(oid('2a8648ce3d0401'));
const ECDSA_WITH_SHA256 = sequence(oid('2a8648ce3d040302'));

const RSA_WITH_SHA256 = sequence(oid('2a864886f70d01010b'), der(0x05));
const SHA256 = sequence(oid('608648016503040201'), der(0x05));
// With the longest salt, as `openssl -sigopt rsa_padding_mode:pss` signs by default.
const PSS = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 222 };
const RSA_PSS = sequence(
  oid('2a864886f70d01010a'),
  sequence(
    der(0xa0, SHA256),
    der(0xa1, sequence(oid('2a864886f70d010108'), SHA256)),
    der(0xa2, der(0x02, [0, PSS.saltLength])),
  ),
);

function inDays(days) {
  const digits = new Date(Date.now() + days * 86_400_000).toISOString().replace(/\D/g, '');
  return der(0x17, `${digits.slice(2, 14)}Z`);
}

export function newKey(type, options) {
  return generateKeyPairSync(type, {
    modulusLength: 2048,
    namedCurve: 'P-256',
    ...options,
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  }).privateKey;
}

const publicDer = (key) => createPublicKey(key).export({ type: 'spki', format: 'der' });
const keyId = (key) => createHash('sha1').update(publicDer(key)).digest();

function issue(
  name,
  parent,
  extensions,
  { type = 'ec', from = -30, days = 90, key = newKey(type), idKey = key, hash = 'sha256' } = {},
) {
  const ecdsa = hash === 'sha1' ? ECDSA_WITH_SHA1 : ECDSA_WITH_SHA256;
  const rsa = parent?.isWeak ? [RSA_WITH_SHA256] : [RSA_PSS, PSS];
  const [algorithm, padding] = parent?.type === 'rsa' ? rsa : [ecdsa];
  const keyIds = [
    extension('551d0e', der(0x04, keyId(idKey))),
    extension('551d23', sequence(der(0x80, keyId(parent?.key ?? key)))),
  ];
  const unsigned = sequence(
    der(0xa0, der(0x02, [2])),
    der(0x02, [1], randomBytes(8)),
    algorithm,
    commonName(parent?.name ?? name),
    sequence(inDays(from), inDays(days)),
    commonName(name),
    publicDer(key),
    der(0xa3, sequence(...keyIds, ...extensions)),
  );
  const signature = der(0x03, [0], sign(hash, unsigned, { key: parent?.key ?? key, ...padding }));
  const base64 = sequence(unsigned, algorithm, signature).toString('base64');
  const lines = base64.match(/.{1,64}/g).join('\n');
  return {
    name,
    key,
    type,
    cert: `-----BEGIN CERTIFICATE-----\n${lines}\n-----END CERTIFICATE-----\n`,
  };
}

const IS_CA = extension('551d13', sequence(der(0x01, [0xff])));
export const FOR_CLIENTS_ONLY = extension('551d25', sequence(oid('2b06010505070302')));
const FOR_ANY_USE = extension('551d25', sequence(oid('551d2500')));

/** With no `parent`, a root. With another CA's `name` and `options.key`, its cross-signature. */
export const makeCa = (name, parent, options) => issue(name, parent, [IS_CA], options);

export const root = makeCa('test root', undefined, { days: 900 });
const intermediate = makeCa('test intermediate', root, { days: 800 });

/** Trusting this alone proves that the server sends its whole chain. */
export const ca = root.cert;

/** A chain and its key, for localhost and 127.0.0.1. `chain` is what follows the leaf in the file. */
export function makeCertificate(
  name = 'leaf',
  { signer = intermediate, chain = [signer], usage, host = 'localhost', ...options } = {},
) {
  const names = extension('551d11', sequence(der(0x82, host), der(0x87, [127, 0, 0, 1])));
  const { cert, key } = issue(name, signer, usage ? [names, usage] : [names], options);
  return { cert: cert + chain.map((each) => each.cert).join(''), key };
}

const EXPIRED = { days: -1 };
const oldRoot = makeCa('old root', undefined, EXPIRED);
const upper = makeCa('upper', root, { days: 400 });
const lower = makeCa('lower', upper, { days: 400 });
const crossSignature = makeCa(root.name, oldRoot, { key: root.key, ...EXPIRED });
const twin = ({ name, key }, parent, dates = EXPIRED) => makeCa(name, parent, { key, ...dates });
const pss = makeCa('pss', root, { type: 'rsa', days: 400 });

/** Options for chains that a client which trusts `ca` accepts, whatever else they hold. */
export const SOUND_CHAINS = {
  'its root': { chain: [intermediate, root] },
  'an expired copy of its root': { chain: [intermediate, twin(root)] },
  'an expired cross-signature': { chain: [intermediate, crossSignature] },
  'that and the root behind it': { chain: [intermediate, crossSignature, oldRoot] },
  'an expired twin of its intermediate': { chain: [twin(intermediate, root), intermediate] },
  'a twin that expires sooner': { chain: [twin(intermediate, root, { days: 2 }), intermediate] },
  'a twin that is not valid yet': {
    chain: [twin(intermediate, root, { from: 1, days: 850 }), intermediate],
  },
  'two intermediates out of order': { signer: lower, chain: [upper, lower] },
  'a P-384 key': { key: newKey('ec', { namedCurve: 'P-384' }) },
  'a root that is signed with SHA-1': {
    chain: [intermediate, makeCa(root.name, undefined, { key: root.key, hash: 'sha1', days: 900 })],
  },
  'RSA-PSS signatures': { signer: pss },
  'a stray before its intermediate': { chain: [upper, intermediate] },
  'no intermediate to need': { signer: root, chain: [] },
};

/** And for chains that every client rejects, each with the words that say why. */
export const BROKEN_CHAINS = {
  'an expired leaf': [EXPIRED, /the certificate expired/],
  'a leaf that is not valid yet': [{ from: 1 }, /not valid before/],
  'a leaf for clients only': [{ usage: FOR_CLIENTS_ONLY }, /not for TLS servers/],
  'an expired intermediate': [{ signer: makeCa('aged', root, EXPIRED) }, /"CN=aged" expired/],
  'an intermediate that is not valid yet': [
    { signer: makeCa('early', root, { from: 1 }) },
    /"CN=early" is not valid before/,
  ],
};

const onCurve = (namedCurve) => ({ key: newKey('ec', { namedCurve }) });
const shortKey = () => ({ type: 'rsa', key: newKey('rsa', { modulusLength: 1024 }) });

/** And for algorithms that clients refuse. Some runtimes cannot load these either, and say so. */
export const REFUSED_ALGORITHMS = {
  'an RSA key of 1024 bits': [shortKey, /only 1024 bits/],
  'a secp256k1 key': [() => onCurve('secp256k1'), /secp256k1 key|algorithm or curve/],
  'a P-224 key': [() => onCurve('P-224'), /secp224r1 key/],
  'a brainpool key': [() => onCurve('brainpoolP256r1'), /brainpoolP256r1 key|algorithm or curve/],
  'a SHA-1 signature': [() => ({ hash: 'sha1' }), /signed with SHA-1|md too weak/],
  'a SHA-1 intermediate': [
    () => ({ signer: makeCa('dated', root, { hash: 'sha1' }) }),
    /"CN=dated" is signed with SHA-1|md too weak/,
  ],
  'an intermediate of 1024 bits': [
    () => ({ signer: { ...makeCa('short', root, shortKey()), isWeak: true } }),
    /"CN=short" has a key of only 1024 bits|ca key too small/,
  ],
};

/** And for chains that a client accepts or not, depending on what else it trusts. */
export const DOUBTFUL_CHAINS = {
  'a new CA and the old intermediate': [{ signer: root, chain: [intermediate] }, /did not sign/],
  'a new CA under the name of the old intermediate': [
    { signer: makeCa(intermediate.name), chain: [intermediate] },
    /did not sign/,
  ],
  'an RSA-PSS signature and a namesake of its signer': [
    { signer: pss, chain: [makeCa(pss.name, root, { type: 'rsa' })] },
    /did not sign/,
  ],
  'a leaf for any use, which Go takes and OpenSSL does not': [
    { usage: FOR_ANY_USE },
    /the certificate lacks serverAuth/,
  ],
  'an intermediate for clients only': [
    { signer: issue('narrow', root, [IS_CA, FOR_CLIENTS_ONLY]) },
    /"CN=narrow" lacks serverAuth/,
  ],
  'an intermediate that is no CA': [
    { signer: issue('plain', root, [extension('551d13', sequence())]) },
    /"CN=plain" is not a CA/,
  ],
};

/** And for files that have lost the intermediate which signed the leaf. */
export const INCOMPLETE_CHAINS = {
  'nothing in its place': { chain: [] },
  'another in its place': { chain: [upper] },
  'a namesake that claims its key identifier too': {
    chain: [makeCa(intermediate.name, root, { idKey: intermediate.key })],
  },
  'a namesake with another key': { chain: [makeCa(intermediate.name, root)] },
};

// A public root, cross-signed by ours. We lack its private key, so its intermediate only names it.
const isrg = rootCertificates
  .map((pem) => new X509Certificate(pem))
  .find(({ subject }) => subject.endsWith('CN=ISRG Root X1'));
const isrgName = sequence(
  attribute('550406', 'US'),
  attribute('55040a', 'Internet Security Research Group'),
  attribute('550403', 'ISRG Root X1'),
);
const publicCopy = makeCa(isrgName, root, {
  key: isrg.publicKey.export({ type: 'spki', format: 'pem' }),
});
const belowPublic = makeCa('below a public root', { name: isrgName, key: root.key });
const namesake = makeCa(isrgName, root);
const belowNamesake = makeCa('below a namesake', namesake);
const lowest = makeCa('lowest', lower);

/** The old file's CAs, the new file's, and the one whose loss keeps the old file, if any. */
export const LONG_CHAIN_RENEWALS = {
  'drops the upper CA': [[lower, upper], [lower], 'upper'],
  'drops it, and has a new lower CA': [[lower, upper], [makeCa('next', upper)], 'upper'],
  'drops it, and keeps the root': [[lower, upper, root], [lower, root], 'upper'],
  'has only an expired twin of it': [[lower, upper], [lower, twin(upper, root)], 'upper'],
  'drops the middle of three': [[lowest, lower, upper], [lowest, upper], 'lower'],
  'drops the top of three': [[lowest, lower, upper], [lowest, lower], 'upper'],
  "drops a public root's namesake": [[belowNamesake, namesake], [belowNamesake], 'ISRG Root X1'],
  'drops only the root': [
    [lower, upper, root],
    [lower, upper],
  ],
  'drops a cross-signed public root': [[belowPublic, publicCopy], [belowPublic]],
  'drops an expired cross-signature': [[intermediate, crossSignature], [intermediate]],
  'drops a stray': [[intermediate, upper], [intermediate]],
  'has a reissued upper CA': [
    [lower, upper],
    [lower, twin(upper, root, { days: 500 })],
  ],
  'needs neither CA': [[lower, upper], [intermediate]],
};

/** Writes a pair into `directory` and returns the `[jwks.tls]` that uses it. */
export function writeCertificate(directory, { cert, key } = makeCertificate()) {
  const files = {
    'cert-file': join(directory, 'cert.pem'),
    'key-file': join(directory, 'key.pem'),
  };
  writeFileSync(files['cert-file'], cert);
  writeFileSync(files['key-file'], key);
  return { enable: true, ...files };
}
