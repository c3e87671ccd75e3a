import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { streamSink } from '../../../src/common/log/stream-sink.js';

test('log lines are readable on a terminal, JSON elsewhere, and harmless in both', () => {
  const entry = { time: 'T', level: 'warn', msg: 'hello', kid: 'a\n\u001b[2J\u009b', url: 'b' };
  const written = (isTTY, format = 'auto') => {
    const stream = Object.assign(new PassThrough(), { isTTY });
    streamSink(stream, format)(entry);
    return String(stream.read());
  };
  expect(written(true, 'json')).toBe(written(false));
  expect(written(true)).toBe('T WARN  hello kid="a\\n\\u001b[2J\\u009b" url=b\n');
  expect(written(false)).toMatch(/^[ -~]+\n$/);
  expect(JSON.parse(written(false))).toEqual(entry);
});
