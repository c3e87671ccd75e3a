// Releases of Node that are too old, or that differ from the newest of their lines.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { writeCertificate } from '../../support/certificates.js';
import { connect, exchange, H2_PREFACE, h2Request } from '../../support/http.js';
import { BIN, launch, mustRun, ROOT, run, serving } from '../../support/processes.js';
import { configFile, mockBasil, stopLater, tempDir } from '../../support/setup.js';

const { engines } = JSON.parse(readFileSync(`${ROOT}package.json`));
const [OLDEST] = /[\d.]+/.exec(engines.node);

test.each([OLDEST, '22.21.0'])(
  'on Node %s it ignores an upgrade and keeps its limits',
  async (version) => {
    const node = `${ROOT}.cache/node${version}/node_modules/.bin/node`;
    expect(await mustRun(node, ['--version'])).toBe(`v${version}\n`);
    const mock = await mockBasil();
    const config = configFile(mock.socket, {}, { tls: writeCertificate(tempDir()) });
    const bridge = await serving(stopLater(launch(node, [BIN, 'serve', '--config', config])));

    const slow = await connect(bridge.url);
    slow.socket.write('GET / HT');
    const upgrade =
      'GET /jwks.json HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n';
    expect(await exchange(bridge.url, upgrade)).toContain(String(mock.bundle()));
    expect(await exchange(bridge.url, H2_PREFACE + h2Request({}), 'h2')).toContain(
      String(mock.bundle()),
    );
    expect(
      await exchange(bridge.url, `GET / HTTP/1.0\r\nx: ${'a'.repeat(17_000)}\r\n\r\n`),
    ).toContain(' 431 ');
    expect(await slow.closed).toContain(' 408 ');
    expect(await bridge.stop()).toMatchObject({ code: 0, stderr: '' });
  },
);

test.each(['16.20.2', '18.20.4', '20.11.1'])(
  'on Node %s both forms exit 2 and say what to do',
  async (version) => {
    for (const file of [BIN, `${ROOT}dist/basil-jwks-bridge.mjs`]) {
      expect(
        await run(`${ROOT}.cache/node${version}/node_modules/.bin/node`, [file, 'serve']),
      ).toEqual({
        code: 2,
        stdout: '',
        stderr: expect.stringMatching(
          `^error: this is Node ${version}.* needs ${OLDEST} .*executable.*\n$`,
        ),
      });
    }
  },
);
