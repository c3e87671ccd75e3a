import { expect, test } from 'vitest';
import { blocksOf, readPage, sectionOf } from '../../support/pages.js';
import { bootGuest, DEB, NEXT_DEB, PLAY_BASIL } from './guest.js';

const UNIT = 'basil-jwks-bridge';
const KEYS = 'curl -sSf http://127.0.0.1:8210/jwks.json';
const PORTS = 'ss --listening --tcp --no-header';
const section = (heading) => sectionOf(readPage('install.md'), heading);
const script = (path, line) => `install <(printf '#!/bin/sh\\n%s\\n' '${line}') ${path}`;

test('the package and the executable, under systemd and dpkg', async () => {
  // next.deb is installed many times, so it has a link in place of the large executable.
  const prepare = `ln -sf /srv/clone/dist/${UNIT} package/usr/bin/\n${NEXT_DEB}`;
  const { type, until, follow } = await bootGuest({ prepare });
  const show = async (name) => (await type(`systemctl show -P ${name} ${UNIT}`)).trim();
  const running = async () => (await type(`readlink /proc/${await show('MainPID')}/exe`)).trim();
  const tagOfLastStart = async () =>
    until(`journalctl -b _PID=${await show('MainPID')} -o verbose | grep -m 1 -o 'SYSLOG_ID.*'`);
  const [install, remove] = ['dpkg --install next.deb', `dpkg --remove ${UNIT}`];

  // A first install opens no port, and nor does a start before the config is edited.
  await type(`apt install ./${DEB}`);
  expect([await show('ActiveState'), await show('UnitFileState')]).toEqual([
    'inactive',
    'disabled',
  ]);
  await type(`! systemctl start ${UNIT}`);
  expect(await type(PORTS)).toBe('');

  await type(PLAY_BASIL);
  await type(script('/usr/bin/editor', 'sed -i "s/^enable = false/enable = true/" $1'));
  await follow(section('The Debian package'));
  const keys = await until(KEYS);

  // An old copy comes first on the PATH.
  await type(`${script(`/usr/local/bin/${UNIT}`, 'exit 2')}\nsystemctl restart ${UNIT}`);
  expect(await running()).toBe('/usr/bin/basil-jwks-bridge');
  expect(await tagOfLastStart()).toBe(`SYSLOG_IDENTIFIER=${UNIT}\n`);

  // An upgrade leaves it running if it would not work again, and restarts it though Basil is down.
  const [config, first] = [`/etc/${UNIT}/bridge.toml`, await show('MainPID')];
  const listenOn = (address) => `sed -i 's|127.0.0.1:8210|${address}|' ${config}`;
  await type(`systemd-run --unit other -p Type=notify -p NotifyAccess=all \\
    $PWD/dist/${UNIT} serve --socket /run/basil/basil.sock --listen 127.0.0.1:8211`);
  for (const [change, cause] of [
    [`sed -i 's/^enable = true/enable = false/' ${config}`, 'serve would bind nothing'],
    [listenOn('192.0.2.1:8210'), 'no such address'],
    [listenOn('127.0.0.1:8211'), 'in use by another program'],
    [listenOn('0.0.0.0:8210'), `by ${UNIT}.socket with another address`],
    [listenOn('unix:///run/jwks.sock'), 'choose a directory'],
    [listenOn('unix:///etc/hosts/jwks.sock'), 'choose a directory'],
    ['chmod g+w /run/basil; chown nobody /run/basil/basil.sock', 'refusing the socket'],
  ]) {
    const said = await type(
      `cp ${config} good.toml; ${change}; ${install}; mv good.toml ${config}`,
    );
    expect(said).toMatch(new RegExp(`still runs the old version.*${cause}`, 's'));
    expect(await show('MainPID')).toBe(first);
  }
  await type(`systemctl stop other; chmod g-w /run/basil
    mv /run/basil/{basil,away}.sock; ${install}; mv /run/basil/{away,basil}.sock`);
  expect(await show('MainPID')).not.toBe(first);
  expect(
    await type(`test ! -e /bin/kill && systemctl reload ${UNIT} && systemctl --failed`),
  ).toMatch(/^0 loaded units/m);

  // After a removal, an install runs it again.
  await type(remove);
  expect(await type(PORTS)).toBe('');
  await type(install);
  expect(await until(KEYS)).toBe(keys);

  // While policy-rc.d says no, the package neither restarts, stops nor starts anything.
  const pid = await show('MainPID');
  const countTrials = () => type(`journalctl --unit ${UNIT}-trial | wc -l`);
  const trials = await countTrials();
  await type(`${script('/usr/sbin/policy-rc.d', 'exit 101')}\n${install}\n${remove}`);
  expect([await show('MainPID'), await countTrials()]).toEqual([pid, trials]);
  expect(Number(trials)).toBeGreaterThan(8);
  await type(`systemctl stop ${UNIT}.socket ${UNIT}\n${install}\nrm /usr/sbin/policy-rc.d`);
  expect([await show('MainPID'), await show('UnitFileState')]).toEqual(['0', 'enabled']);

  // An upgrade leaves a stopped bridge stopped, and so does an install if it was not enabled.
  await type(install);
  expect(await show('MainPID')).toBe('0');
  await type(`systemctl disable ${UNIT}.socket ${UNIT}\n${remove}\n${install}`);
  expect(await show('MainPID')).toBe('0');

  await type(`systemctl enable ${UNIT}.socket ${UNIT}\ndpkg --purge ${UNIT}`);
  expect(await type(`find /etc -name '${UNIT}*'`)).toBe('');

  await type(`userdel ${UNIT}`);
  await follow(section('The executable'));
  expect(await until(KEYS)).toBe(keys);
  expect(await running()).toBe('/usr/local/bin/basil-jwks-bridge');
  expect(await tagOfLastStart()).toBe(`SYSLOG_IDENTIFIER=${UNIT}\n`);

  // The manual's way from there to the package.
  await type(`${install}
    rm /usr/local/bin/${UNIT} /etc/systemd/system/${UNIT}.{socket,service}
    systemctl reenable ${UNIT}.{socket,service} && systemctl restart ${UNIT}`);
  expect(await show('ExecStart')).toContain('path=/usr/bin/basil-jwks-bridge ');
  expect([await until(KEYS), await show('UnitFileState')]).toEqual([keys, 'enabled']);

  // With the config for Caddy, a proxy that runs as another user reaches the bridge's socket.
  const [toml] = blocksOf(section('HTTPS with Caddy'), 'toml');
  await type(`cat > /etc/${UNIT}/bridge.toml <<'END'\n${toml}END\nsystemctl restart ${UNIT}`);
  expect(await until(`runuser -u nobody -- ${KEYS} --unix-socket /run/${UNIT}/jwks.sock`)).toBe(
    keys,
  );
  // That socket, in the unit's own directory, is no obstacle to an upgrade.
  const onSocket = await show('MainPID');
  expect(await type(install)).not.toContain('warning');
  expect(await show('MainPID')).not.toBe(onSocket);
});

test('on the qemu64 CPU the package refuses to install, and the single file runs', async () => {
  const { type } = await bootGuest({ cpu: 'qemu64' });
  expect(await type(`! dpkg --install ${DEB}`)).toMatch(/SSE4\.2.*another CPU model.*on Node/s);
  await type(`test ! -e /usr/bin/${UNIT}`);
  expect(await type(`package/usr/bin/${UNIT} --version || kill -l $?`)).toMatch(/^ILL$/m);
  expect(await type(`/opt/stand-ins/node/bin/node dist/${UNIT}.mjs demo --once`)).toContain(
    'spiffe://example.org/workload',
  );
});
