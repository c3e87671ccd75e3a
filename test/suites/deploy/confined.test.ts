// The commands on a full disk, behind a stale mount, and without rights that root usually has.
import { mkdirSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeEach, expect, test } from 'vitest';
import { statusOf } from '../../support/http.js';
import { privateHost } from '../../support/pages.js';
import { COMMAND, launch, mustRun, ON_EXECUTABLE, run, serving } from '../../support/processes.js';
import {
  mockAndBridge,
  mockBasil,
  needsRoot,
  stopLater,
  tempDir,
  tempFile,
} from '../../support/setup.js';

beforeEach((context) => needsRoot(context));

/** In `line`, "$@" is the command. It runs in a directory and in mounts of its own. */
const shell = (line) =>
  run('unshare', ['--mount', 'bash', '-c', line, 'bash', ...COMMAND], { cwd: tempDir() });

test('a command that cannot print its result exits 1, but a closed pipe is no failure', async () => {
  const { mock, bridge } = await mockAndBridge();
  const mint = `mint --socket ${mock.socket} --audience api`;
  const failure = { code: 1, stderr: expect.stringMatching(/^error: .*ENOSPC[^\n]*\n$/) };
  for (const command of [
    mint,
    `verify --url ${bridge.url} --audience api ${await mock.mint({ audience: 'api' })}`,
    `check --socket ${mock.socket} --listen 127.0.0.1:0`,
    `mock rotate --socket ${mock.socket}`,
    'mock serve --socket mock.sock',
    'demo',
    '--version',
    ...(ON_EXECUTABLE ? ['--licenses'] : []),
  ]) {
    expect(await shell(`"$@" ${command} > /dev/full`), command).toMatchObject(failure);
  }
  // There is room for the start of the token only.
  const nearlyFull =
    'mkdir disk; mount -t tmpfs -o size=4k none disk; head -c 4000 /dev/zero > disk/token';
  expect(await shell(`${nearlyFull}; "$@" ${mint} >> disk/token`)).toMatchObject(failure);
  expect(await shell(`set -o pipefail; "$@" ${mint} | true`)).toMatchObject({
    code: 0,
    stderr: '',
  });
});

test('serve goes on serving when its log cannot be written', async () => {
  const [host, { socket }] = [await privateHost(), await mockBasil()];
  const line = `exec "$@" serve --socket ${socket} --listen 127.0.0.1:8210 > /dev/full`;
  const bridge = stopLater(host.launch('sh', ['-c', line, 'sh', ...COMMAND]));
  const url = `http://127.0.0.1:${await host.reach(8210)}/jwks.json`;
  await expect.poll(() => statusOf(url)).toBe(200);
  expect(await bridge.stop()).toMatchObject({ code: 0, stderr: '' });
});

test.each(['socket', 'directory'])('a stale mount of the %s is called that', async (kind) => {
  const [socket, inside] = [join(tempDir(), 'run', 'basil.sock'), tempDir()];
  mkdirSync(dirname(socket));
  const first = await mockBasil({ socket });
  const mount =
    kind === 'socket'
      ? `touch basil.sock; mount --bind ${socket} basil.sock`
      : `mount --bind ${dirname(socket)} .`;
  const line = `${mount}; cd /; exec "$@" serve --socket ${inside}/basil.sock --listen 127.0.0.1:0`;
  const args = ['--mount', 'sh', '-ec', line, 'sh', ...COMMAND];
  const bridge = await serving(stopLater(launch('unshare', args, { cwd: inside })));
  expect(await statusOf(bridge.jwks)).toBe(200);

  await first.close();
  rmSync(dirname(socket), { recursive: true });
  mkdirSync(dirname(socket));
  await mockBasil({ socket });
  expect(await statusOf(bridge.jwks)).toBe(503);
  await bridge.printed(/the mount at \S+ is stale.*mount the socket's directory/);
});

async function listenStep(start, wrapper, listen) {
  const args = ['check', '--json', '--socket', (await mockBasil()).socket, '--listen', listen];
  const { steps } = JSON.parse(await start(wrapper[0], [...wrapper.slice(1), ...COMMAND, ...args]));
  return steps.find(({ name }) => name === 'listen');
}

test('check warns of a port that this user may not bind', async () => {
  const { mustRun: inside } = await privateHost();
  const without = ['setpriv', '--bounding-set=-net_bind_service'];
  expect([
    await listenStep(inside, without, '127.0.0.1:443'),
    await listenStep(inside, without, '127.0.0.1:1024'),
    await listenStep(inside, ['env'], '127.0.0.1:443'),
  ]).toMatchObject([
    { status: 'warn', fix: expect.stringContaining('CAP_NET_BIND_SERVICE') },
    { status: 'ok' },
    { status: 'ok' },
  ]);
});

// Runs a command that can open no netlink socket, as under the unit's RestrictAddressFamilies.
const NO_NETLINK = `
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>
int main(int count, char **words) {
  struct sock_filter rules[] = {
    BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
    BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_socket, 0, 3),
    BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args)),
    BPF_JUMP(BPF_JMP | BPF_JEQ, AF_NETLINK, 0, 1),
    BPF_STMT(BPF_RET, SECCOMP_RET_ERRNO | EAFNOSUPPORT),
    BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW),
  };
  struct sock_fprog filter = { sizeof rules / sizeof *rules, rules };
  return prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) || execvp(words[1], words + 1);
}`;

test('check works where it cannot list the interfaces', async () => {
  const [host, wrapper] = [await privateHost(), join(tempDir(), 'no-netlink')];
  await mustRun('cc', ['-o', wrapper, tempFile(NO_NETLINK, 'no-netlink.c')]);
  await host.mustRun('ip', ['address', 'add', '192.0.2.1/32', 'dev', 'lo']);
  expect(await listenStep(host.mustRun, [wrapper], '127.0.0.1:8210')).toMatchObject({
    status: 'ok',
  });
  expect((await listenStep(host.mustRun, [wrapper], '192.0.2.1:8210')).detail).toContain(
    'plain HTTP',
  );
});
