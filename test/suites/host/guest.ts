// Debian 12 under QEMU, with a real systemd and Docker engine. It has no network card.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { patternOf, stepsOf } from '../../support/pages.js';
import { launch, mustRun, ROOT } from '../../support/processes.js';
import { stopLater, tempDir } from '../../support/setup.js';
import { freshClone } from '../deploy/clone.js';

const QEMU = 'qemu-system-x86_64';
const CACHE = `${ROOT}.cache/host`;
const { version } = JSON.parse(readFileSync(`${ROOT}package.json`));
export const DEB = `dist/basil-jwks-bridge_${version}_amd64.deb`;

/** For `prepare`: turns package/ into next.deb, a later version of the package. */
export const NEXT_DEB = `sed -i 's/^Version: .*/&+1/' package/DEBIAN/control
  dpkg-deb -Znone --build package next.deb`;

/** The mock plays Basil, from a copy of the executable that outlasts the package. */
export const PLAY_BASIL = `systemd-run --unit mock -p RuntimeDirectory=basil \\
    $PWD/dist/basil-jwks-bridge mock serve --socket /run/basil/basil.sock --alg ES256
  timeout 120 sh -c 'until journalctl -u mock | grep listening; do sleep 0.5; done'
  chgrp basil /run/basil/basil.sock && chmod 660 /run/basil/basil.sock`;

/** Gives the stand-ins the base images' names. Node's gets the single file, for its npm to hand over. */
export const BASE_IMAGES = `docker tag stand-in/envoy $(sed -n 's/^ *image: //p' docker-compose.yml)
  docker create --name base stand-in/node sh && docker cp dist/basil-jwks-bridge.mjs base:/
  docker commit base $(awk '/^FROM/ { print $2; exit }' Dockerfile) && docker rm base`;

/** For `prepare`: a CA, the bridge's certificate, and a renewed one. */
export const CERTIFICATES = `
  issue() { openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 90 "$@"; }
  issue -subj /CN=root -keyout ca.key -out ca.pem
  mkdir renewed
  for directory in . renewed; do
    issue -subj /CN=keys.example.org -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE \\
      -addext subjectAltName=DNS:keys.example.org -keyout $directory/key.pem -out $directory/chain.pem
  done
  openssl pkey -pubout -in renewed/key.pem -out renewed/public.pem`;
export const TRUST_CA = 'cat ca.pem >> /etc/ssl/certs/ca-certificates.crt';

const flagsOf = (lines) => lines.trim().split(/\s+/);
const KERNEL = ['-nodefaults', '-display', 'none', '-kernel', `${CACHE}/root/vmlinuz`];

/** Inside another virtual machine KVM may open and yet run nothing, so this boots a kernel. */
async function kvmWorks() {
  const flags = flagsOf('-accel kvm -cpu Nehalem,enforce -no-reboot -serial stdio');
  const args = [...KERNEL, ...flags, '-append', 'console=ttyS0 panic=-1'];
  const { stdout } = await launch(QEMU, args, { input: '', timeout: 10_000 }).exited;
  return stdout.includes('Unable to mount root');
}

// The guest's clock counts its instructions, so a busy machine trips none of its time limits.
const EMULATION = '-accel tcg -icount shift=0 -rtc clock=vm';

/** A disk with the work tree, what `npm run deb` built, the package's files, and what `prepare` adds. */
async function cloneDisk(prepare) {
  const [cwd, disk] = [await freshClone(), join(tempDir(), 'clone.img')];
  // Emulation takes a minute to decompress the package, so that is done here.
  const script = `install -D -m 644 -t dist "$0/dist/basil-jwks-bridge.mjs"
    dpkg-deb --raw-extract "$0/${DEB}" package && dpkg-deb -Znone --build package ${DEB}
    cp package/usr/bin/basil-jwks-bridge dist
    ${prepare}
    chmod 755 . && mke2fs -q -t ext4 -d . "$1" 2G`;
  await mustRun('bash', ['-ec', script, ROOT, disk], { cwd });
  return disk;
}

/**
 * Boots a guest whose shell is root's, in a clone. The script `prepare` runs in that clone first,
 * outside the guest, where it is quick. Nehalem is the oldest CPU that has SSE4.2.
 */
export async function bootGuest({ prepare = '', cpu = 'Nehalem' } = {}) {
  const log = join(tempDir(), 'console.log');
  const flags = flagsOf(`${(await kvmWorks()) ? '-accel kvm -smp 2' : EMULATION} -cpu ${cpu} -m 4G
    -nic none -initrd ${CACHE}/root/initrd.img -serial file:${log} -device virtio-rng
    -drive file=${CACHE}/disk.img,format=raw,if=virtio,snapshot=on
    -drive file=${await cloneDisk(prepare)},format=raw,if=virtio,cache=unsafe
    -device virtio-serial -chardev stdio,id=shell -device virtserialport,chardev=shell,name=shell`);
  const boot = 'root=/dev/vda rw quiet console=ttyS0 mitigations=off cryptomgr.notests';
  const qemu = stopLater(launch(QEMU, [...KERNEL, ...flags, '-append', boot]));

  async function printed(pattern, what) {
    const isOver = () => pattern.test(qemu.stdout) || qemu.code !== undefined;
    await expect
      .poll(isOver, { timeout: 900_000, interval: 100 })
      .toBe(true)
      .catch(() => {});
    const found = pattern.exec(qemu.stdout);
    if (!found) throw new Error([what, qemu.stdout, qemu.stderr, readFileSync(log)].join('\n'));
    qemu.stdout = '';
    return found;
  }

  /** Types `commands`, and gives their output and whether all of them succeeded. */
  async function attempt(commands) {
    const quoted = `'${commands.replaceAll("'", "'\\''")}'`;
    qemu.child.stdin.write(
      `ok=true; trap ok=false ERR; eval ${quoted} </dev/null; echo "[ok=$ok]"\n`,
    );
    const [, output, ok] = await printed(/^(.*)\[ok=(true|false)\]\n/s, commands);
    return { output, ok: ok === 'true' };
  }

  async function type(commands) {
    const { output, ok } = await attempt(commands);
    if (ok) return output;
    const journal = await attempt('journalctl --lines 60 --no-pager');
    throw new Error(`${commands}\nfailed in the guest:\n${output}\n${journal.output}`);
  }

  await printed(/^booted$/m, 'the boot');
  return {
    type,
    /** Repeats a command until it succeeds, for two minutes of the guest's time. */
    until: (command) =>
      type(`SECONDS=0; until said=$({ ${command}; } 2>&1) || ((SECONDS > 120)); do sleep 0.5; done
        echo "$said"; ((SECONDS <= 120))`),
    /** Types each `sh` block. Each command must succeed, and print the `text` block if one follows. */
    async follow(page) {
      const outputs = [];
      for (const { commands, shown } of stepsOf(page)) {
        outputs.push(await type(commands));
        if (shown !== undefined) expect(outputs.at(-1), commands).toMatch(patternOf(shown));
      }
      return outputs;
    },
    async reboot() {
      qemu.child.stdin.write('systemctl reboot\n');
      await printed(/^booted$/m, 'the reboot');
    },
  };
}
