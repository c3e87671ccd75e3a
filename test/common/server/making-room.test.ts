import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ca } from '../../support/certificates.js';
import { connect, connectRaw, H2_PREFACE, h2Request, statusOf } from '../../support/http.js';
import { GET, listener } from './short-limits.js';

const PROTOCOLS = {
  HTTP: { secure: false, first: GET },
  HTTPS: { secure: true, first: GET },
  'HTTP/2': { secure: true, first: H2_PREFACE + h2Request({}), alpn: 'h2' },
};

test.each(Object.keys(PROTOCOLS))(
  'idle %s connections make way for newcomers that stay, and not for those that have gone',
  async (name) => {
    const { secure, first, alpn } = PROTOCOLS[name];
    const { url } = await listener(secure, { connections: 6, answerMs: 0 });
    const idle = await Promise.all(Array.from({ length: 6 }, () => connect(url, alpn)));
    for (const { socket } of idle) socket.write(first, 'latin1');
    // Long enough that each may make way.
    await sleep(1600);

    // Room is made on a timer, which must not fire while a passing client is still there.
    onTestFinished(() => void vi.useRealTimers());
    async function lostAfter(arrive) {
      vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
      await arrive();
      for (let count = 0; count < 10; count++) expect(await statusOf(url, { ca })).toBe(200);
      await sleep(100);
      vi.advanceTimersByTime(250).useRealTimers();
      await sleep(200);
      return idle.filter(({ socket }) => socket.destroyed).length;
    }
    expect(await lostAfter(() => {})).toBe(0);
    expect(await lostAfter(() => Promise.all([connectRaw(url), connectRaw(url)]))).toBe(2);
  },
);
