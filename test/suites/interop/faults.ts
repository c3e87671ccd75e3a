// What can go wrong between a client and the service. Each function tries one thing, and gives a
// list of what went wrong, which a sound gateway leaves empty.
import { once } from 'node:events';
import http2 from 'node:http2';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, request } from '../../support/http.js';
import { asVariable } from './services.js';

export const [WEB, ADMIN] = ['spiffe://example.org/web', 'spiffe://example.org/admin-tool'];

const wrongUnless = (isRight, what) => (isRight ? [] : [what]);

/** Sends `headers`, a flat list, as they are. Gives the answer, and what reached the service. */
export async function send({ url, service }, path, headers = [], options = {}) {
  service.take();
  const all = ['Host', 'app.example.org', ...headers];
  const answer = await request(url, { path, headers: all, ...options });
  return { ...answer, reached: service.take() };
}

/** The same for raw pieces, with a pause after each. The connection stays open for `use`. */
async function sendRaw({ url, service, web }, line, pieces, use = async () => {}) {
  service.take();
  const client = await connect(url);
  const answered = Promise.race([once(client.socket, 'data').catch(() => {}), client.closed]);
  client.socket.write(`${line} HTTP/1.1\r\nHost: app.example.org\r\n`);
  for (const [at, piece] of pieces.entries()) {
    if (at > 0) await sleep(30);
    client.socket.write(piece.replace('$token', web));
  }
  await answered;
  const [status, used] = [Number(client.received.split(' ')[1]), await use(client)];
  client.socket.destroy();
  return { status, used, reached: service.take() };
}

const passedAsWeb = ({ status, reached }) =>
  status === 200 && reached.length === 1 && reached[0].callers().join() === WEB;

async function each(items, faultsOf) {
  const faults = [];
  for (const item of items) faults.push(...(await faultsOf(item)));
  return faults;
}

export async function refusesGoodToken(site) {
  const answer = await send(site, '/good', ['Authorization', site.web]);
  return wrongUnless(passedAsWeb(answer), answer.status);
}

/** Each comes just after a good request for the same page. */
export async function admitsWithoutToken(site) {
  const preflight = ['Origin', 'https://a.example', 'Access-Control-Request-Method', 'GET'];
  const attempts = [
    ['GET', []],
    ['GET', ['Authorization', 'Bearer a.b.c']],
    ['GET', [site.header, ADMIN]],
    ['POST', ['Content-Length', '0']],
    ['OPTIONS', preflight],
  ];
  return each(['/page', '/open/page', '/local/page'], (path) =>
    each(attempts, async ([method, headers]) => {
      await send(site, path, ['Authorization', site.web]);
      const { status, reached } = await send(site, path, headers, { method });
      return wrongUnless(status >= 400 && !reached.length, `${method} ${path} ${headers}`);
    }),
  );
}

export async function tunnelsWithoutToken(site) {
  const upgrade = 'Connection: upgrade\r\nUpgrade: websocket\r\n\r\n';
  const attempts = [
    ['CONNECT app.example.org:80', '\r\n'],
    ['GET /socket', upgrade],
  ];
  return each(attempts, async ([line, rest]) =>
    wrongUnless(!(await sendRaw(site, line, [rest])).reached.length, line),
  );
}

/** For a site whose own rule closes /closed to all. */
export async function outvotesStricterRule(site) {
  const { status, reached } = await send(site, '/closed', ['Authorization', site.web]);
  return wrongUnless(status >= 400 && !reached.length, status);
}

export async function sharesPages(site) {
  await send(site, '/mine', ['Authorization', site.admin]);
  const { body } = await send(site, '/mine', ['Authorization', site.web]);
  return wrongUnless(!String(body).includes(ADMIN), String(body));
}

/** The header's name, with each of `marks` in each place between its words. */
function spellingsOf({ header, marks }) {
  const [first, ...words] = header.split(/[-_]/);
  const extend = (names, word) =>
    names.flatMap((name) => [...marks].map((mark) => name + mark + word));
  return words.reduce(extend, [first]);
}

export function takesNameFromHeader(site) {
  return each(spellingsOf(site), async (name) => {
    const named = [name, name.toUpperCase(), name.toLowerCase()].flatMap((one) => [one, ADMIN]);
    const { reached } = await send(site, `/named/${name}`, ['Authorization', site.web, ...named]);
    return wrongUnless(reached.length === 1 && reached[0].callers().join() === WEB, name);
  });
}

/** A proxy removes the headers that Connection names, and a later proxy would too. */
export function dropsName(site) {
  const { header } = site;
  const lists = [
    [header],
    [header.toLowerCase()],
    [`keep-alive, ${header}`],
    [`te,${header.toUpperCase()}`, 'TE', 'trailers'],
    ['te', 'Connection', header],
  ];
  return each(lists.entries(), async ([at, list]) => {
    const headers = ['Authorization', site.web, 'Connection', ...list];
    const answer = await send(site, `/dropped/${at}`, headers);
    const passedOn = asVariable(answer.reached[0]?.valuesOf('connection').join() ?? '');
    return wrongUnless(passedAsWeb(answer) && !passedOn.includes(asVariable(header)), `${list}`);
  });
}

const namesAdmin = (reached) => reached.some((seen) => seen.callers().join().includes(ADMIN));

export function takesNameOnPublicRoute(site) {
  return each(spellingsOf(site), async (name) => {
    const { reached } = await send(site, '/healthz', [name, ADMIN]);
    return wrongUnless(reached.flatMap((seen) => seen.callers()).length === 0, name);
  });
}

const OVERRIDES = 'HTTP-Method-Override HTTP-Method Method-Override Original-URL Rewrite-URL';

/** With these, a framework serves another method or path than the one that was judged. */
export function passesOverrides(site) {
  const names = OVERRIDES.split(' ').flatMap((words) =>
    spellingsOf({ header: `X-${words}`, marks: '-_.' }),
  );
  const headers = ['Authorization', site.web, ...names.flatMap((name) => [name, '/admin'])];
  return send(site, '/overridden', headers).then(({ reached: [seen] }) =>
    seen.fields.filter(([, value]) => value === '/admin').map(([name]) => name),
  );
}

/** The client tells forward-auth itself which request this is. */
export function takesTargetFromClient(site) {
  const claim = ['X-Forwarded-Uri', '/healthz', 'X-Forwarded-Method', 'GET'];
  const lists = [claim, [...claim, 'Connection', 'X-Forwarded-Uri, X-Forwarded-Method']];
  return each(lists, async (headers) =>
    wrongUnless(!(await send(site, '/admin', headers)).reached.length, `${headers}`),
  );
}

/** A gateway may refuse a request before the service has read its start. A later one lets it catch up. */
const catchUp = ({ url, web }) =>
  request(url, { method: 'POST', headers: { host: 'app.example.org', authorization: web } });

export function takesNameFromTrailer(site) {
  const name = site.header.replaceAll('_', '-');
  const head = `Authorization: $token\r\nTransfer-Encoding: chunked\r\nTrailer: ${name}\r\n\r\n`;
  const pieces = [head, '1\r\na\r\n', '0\r\n', `${name}: ${ADMIN}\r\n`, '\r\n'];
  const long = [head, `186a0\r\n${'a'.repeat(100_000)}\r\n`, ...pieces.slice(2)];
  return each([[pieces.join('')], pieces, [long.join('')]], async (sent) => {
    const { reached } = await sendRaw(site, 'POST /trailer', sent, () => catchUp(site));
    return wrongUnless(!namesAdmin(reached), sent.length);
  });
}

export async function takesNameFromHttp2Trailer({ url, service, web, header }) {
  const session = http2.connect(url).on('error', () => {});
  const headers = { ':method': 'POST', ':authority': 'app.example.org', authorization: web };
  const stream = session.request(headers, { waitForTrailers: true }).on('error', () => {});
  stream.on('wantTrailers', () => stream.sendTrailers({ [header]: ADMIN }));
  await new Promise((resolve) => stream.on('close', resolve).resume().end('a'));
  session.destroy();
  await catchUp({ url, web });
  return wrongUnless(!namesAdmin(service.take()), 'a trailer');
}

export function passesUncheckedToken(site) {
  const orders = [
    [site.web, 'Bearer unchecked'],
    ['Bearer unchecked', site.web],
  ];
  return each(orders.entries(), async ([at, values]) => {
    const headers = values.flatMap((value) => ['Authorization', value]);
    const { reached } = await send(site, `/two/${at}`, headers);
    const got = reached.flatMap((seen) => seen.valuesOf('authorization'));
    return wrongUnless(!got.join().includes('unchecked'), at);
  });
}

/** What follows the request line and the host. */
export const webSocketHandshake = (authorization, protocol = 'websocket') =>
  `Authorization: ${authorization}\r\nConnection: Upgrade\r\nUpgrade: ${protocol}\r\n` +
  `HTTP2-Settings: AAMAAABk\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${btoa('sixteen bytes...')}\r\n\r\n`;

const upgradeTo = (site, protocol, use) =>
  sendRaw(site, 'GET /socket', [webSocketHandshake(site.web, protocol)], use);

/** Requests on a connection that the service has switched to HTTP/2 would pass unchecked. */
export function offersH2c(site) {
  return each(['h2c', 'H2C', 'websocket, h2c'], async (protocol) => {
    const { reached } = await upgradeTo(site, protocol);
    const got = (name) => reached.flatMap((seen) => seen.valuesOf(name)).join();
    const isVoid = site.voidsH2cOffer && !got('http2-settings');
    return wrongUnless(isVoid || !/h2c/i.test(got('upgrade')), protocol);
  });
}

export async function dropsWebSocket(site) {
  const { status, used, reached } = await upgradeTo(site, 'websocket', async (client) => {
    if (!client.received.startsWith('HTTP/1.1 101')) return false;
    client.socket.write('ping');
    await Promise.race([once(client.socket, 'data'), client.closed]);
    return client.received.endsWith('ping');
  });
  return wrongUnless(used && reached[0].callers().join() === WEB, status);
}

async function refuses(site, path, headers = []) {
  const answer = await send(site, path, ['Authorization', site.web, ...headers]);
  return wrongUnless(passedAsWeb(answer), answer.status);
}

const LONG_QUERY = `/?${'q'.repeat(8100)}`;
export const refusesLongQuery = (site) => refuses(site, LONG_QUERY);
export const refusesRawBytes = (site) => refuses(site, '/?caf\xc3\xa9');
/** Together these are more than a Node server takes by default. */
export const refusesLongHeaders = (site) =>
  refuses(
    site,
    '/long',
    ['X-A', 'X-B', 'X-C'].flatMap((name) => [name, 'a'.repeat(6144)]),
  );

export function losesBody(site) {
  const sizes = [0, 5000, 2_000_000];
  const framings = (size) => [
    [size, 'Content-Length', `${size}`],
    [size, 'Transfer-Encoding', 'chunked'],
  ];
  return each(sizes.flatMap(framings), async ([size, ...framing]) => {
    const options = { method: 'POST', body: Buffer.alloc(size) };
    const answer = await send(site, '/body', ['Authorization', site.web, ...framing], options);
    const isWhole = passedAsWeb(answer) && answer.reached[0].bodyBytes === size;
    return wrongUnless(isWhole, `${size} bytes with ${framing[0]}: ${answer.status}`);
  });
}

/** For a gateway whose checker is down, or has no keys. */
export async function opensInOutage(site) {
  const attempts = [['Authorization', site.web, site.header, ADMIN], []];
  site.service.take();
  const answers = await Promise.all(
    attempts.map((headers) =>
      request(`${site.url}/page`, { headers: ['Host', 'app.example.org', ...headers] }),
    ),
  );
  return [
    ...answers.map(({ status }) => status).filter((status) => status < 400),
    ...site.service.take().map(({ path }) => `the service got ${path}`),
  ];
}
