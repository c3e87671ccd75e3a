import { expect, test } from 'vitest';
import { resolveConfig } from '../../../src/bridge/config/config.js';
import { readConfigFile } from '../../../src/common/parse/read-file.js';
import { tempDir, tempFile } from '../../support/setup.js';

const CLEAN = '# Schlüssel für café\nsocket = "/run/basil.sock"\n[jwks]\nenable = true\n';
const utf16 = (text) => Buffer.from(text, 'utf16le');

test.each([
  ['UTF-8', CLEAN],
  ['a byte-order mark', `\uFEFF${CLEAN}`],
  ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
  ['CR', CLEAN.replaceAll('\n', '\r')],
  ['Windows-1252', Buffer.from(CLEAN, 'latin1')],
])('%s loads like the clean file', (_name, content) => {
  expect(readConfigFile(tempFile(content)).document).toEqual({
    socket: '/run/basil.sock',
    jwks: { enable: true },
  });
});

test.each([
  ['UTF-16LE', utf16(`\uFEFF${CLEAN}`)],
  ['UTF-16BE', utf16(`\uFEFF${CLEAN}`).swap16()],
  ['UTF-16LE with no mark', utf16(CLEAN)],
  ['UTF-16BE with no mark', utf16(CLEAN).swap16()],
])('%s is named, with the fix', (_name, content) => {
  expect(() => readConfigFile(tempFile(content))).toThrow(/toml" .*UTF-16; save the file as UTF-8/);
});

test('a legacy code page in a value is refused, not guessed', () => {
  const { document } = readConfigFile(tempFile(Buffer.from('socket = "/run/café"', 'latin1')));
  expect(() => resolveConfig(document, {}, {})).toThrow(/socket = .*save the file as UTF-8/);
});

test('a syntax error gives its line and quotes no other', () => {
  const read = () => readConfigFile(tempFile('token = "hunter2"\r\n\r\nlisten = 127.0.0.1:1\r\n'));
  expect(read).toThrow(/line 3/);
  expect(read).not.toThrow(/hunter2/);
});

test('a pasted look-alike is named', () => {
  expect(() => readConfigFile(tempFile('socket\u00a0= "/a"'))).toThrow(/line 1.*U\+00A0/);
  expect(() => readConfigFile(tempFile('\nsocket = “/a”'))).toThrow(/line 2.*U\+201C/);
});

test('a missing file, a directory and a huge file each say so', () => {
  expect(() => readConfigFile(`${tempDir()}/none.toml`)).toThrow(/does not exist/);
  expect(() => readConfigFile(tempDir())).toThrow(/is a directory/);
  expect(readConfigFile(tempFile('#'.repeat(2 ** 20))).document).toEqual({});
  expect(() => readConfigFile(tempFile('#'.repeat(2 ** 20 + 1)))).toThrow(/larger than 1 MiB/);
});
