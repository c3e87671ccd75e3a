import { expect, test } from 'vitest';
import { readPage, sectionOf } from '../../support/pages.js';
import { BASE_IMAGES, bootGuest, CERTIFICATES, NEXT_DEB, TRUST_CA } from './guest.js';

const TRUST = 'export NODE_EXTRA_CA_CERTS=$PWD/ca.pem';
const KEYS = 'curl -sSf --cacert ca.pem https://keys.example.org:8210/jwks.json';
const KEYS_IN_DOCKER = 'curl -sSf http://127.0.0.1:8210/jwks.json';
const AUTH = 'basil-jwks-bridge-forward-auth';
const RULES = '/etc/basil-jwks-bridge/forward-auth.toml';

test('the production page gives a host that survives a reload, a kill, an upgrade and a reboot', async () => {
  const page = readPage('production.md');
  const { type, until, follow, reboot } = await bootGuest({
    prepare: `${CERTIFICATES}\n${NEXT_DEB}`,
  });
  const pidOf = async (unit) => Number(await type(`systemctl show -P MainPID ${unit}`));

  await type(`${TRUST}\n${TRUST_CA}`);
  const replacement = sectionOf(page, "If Basil's token has run out");
  await follow(
    page.replace(replacement, '').replace(sectionOf(page, 'Stop forward-auth for good'), ''),
  );
  // Only the proxy reaches the service.
  const toService = 'curl -s --unix-socket /run/shop/http.sock service';
  await type(`! runuser -u web -- ${toService} && runuser -u www-data -- ${toService}`);
  // What the page runs as a workload must not inherit the root token.
  const rootToken = "$(sed -n 's/^Initial Root Token: //p' /root/openbao-init.txt)";
  await type(`! runuser -u web -- env | grep -F "${rootToken}"`);
  await type(`export BAO_TOKEN=${rootToken}`);
  await follow(replacement);
  const keys = await until(KEYS);
  expect(JSON.parse(keys).keys).toHaveLength(2);

  // Only the group basil reaches the socket, and the bridge's user can mint nothing there.
  const mint = 'basil-jwks-bridge mint --socket /run/basil/basil.sock --audience orders';
  expect(await type(`! runuser -u nobody -- ${mint}`)).toContain('permission denied on the socket');
  expect(await type(`! runuser -u basil-jwks-bridge -- ${mint}`)).toContain('no subject for uid');
  const secrets = '/etc/basil/bao-token /etc/openbao/*.key /etc/*/key.pem /root/openbao-init.txt';
  expect(await type(`stat -c %a ${secrets} /var/lib/basil`)).toMatch(/^([67][04]0\n){6}$/);

  // A reload keeps the processes.
  const before = [await pidOf('basil'), await pidOf('basil-jwks-bridge')];
  await type(`install -m 644 renewed/chain.pem /etc/basil-jwks-bridge/
    install -m 640 -g basil-jwks-bridge renewed/key.pem /etc/basil-jwks-bridge/
    systemctl reload basil basil-jwks-bridge`);
  await until(`${KEYS} --pinnedpubkey renewed/public.pem`);
  await until('journalctl -u basil | grep -i "reload.*applied"');
  expect([await pidOf('basil'), await pidOf('basil-jwks-bridge')]).toEqual(before);

  for (const unit of ['basil-jwks-bridge', 'basil', 'openbao']) {
    const pid = await pidOf(unit);
    await type(`kill -KILL ${pid}`);
    await until(`! test -e /proc/${pid}`);
    expect(await until(KEYS), unit).toBe(keys);
  }

  // One reload takes a caller off both instances.
  const ask = `curl -s -o /dev/null -w '%{http_code}\\n' -H "Authorization: Bearer $TOKEN"`;
  await type(`TOKEN=$(runuser -u web -- ${mint})`);
  for (const [edit, status] of [
    ['s|org/\\*|org/nobody|', 403],
    ['s|org/nobody|org/*|', 200],
  ]) {
    await type(`sed -i '${edit}' ${RULES} && systemctl reload ${AUTH}`);
    for (const port of [8222, 8224])
      await until(
        `${ask} -H X-Forwarded-Method:GET -H X-Forwarded-Uri:/ 127.0.0.1:${port}/shop | grep ${status}`,
      );
  }

  // A bad file fails the reload itself, and both instances keep their rules.
  await type(`echo junk >> ${RULES} && ! systemctl reload ${AUTH}`);
  await until(`journalctl -u ${AUTH} | grep 'is not valid TOML'`);

  // An upgrade stops none that would not start again. Here the bridge may not read its TLS key.
  const pids = async () => [
    await pidOf('basil-jwks-bridge'),
    await pidOf(AUTH),
    await pidOf(`${AUTH}-backup`),
  ];
  const old = await pids();
  await type('chmod 600 /etc/basil-jwks-bridge/key.pem');
  const warnings = await type('dpkg --install next.deb');
  expect(warnings.match(/still runs the old version/g)).toHaveLength(3);
  expect(warnings).toMatch(/key.pem.*permission denied.*not valid TOML.*not valid TOML/s);
  expect(await pids()).toEqual(old);
  await type(`chmod 640 /etc/basil-jwks-bridge/key.pem && sed -i '$d' ${RULES}
    TOKEN=$(runuser -u web -- ${mint}) && ${ask} 127.0.0.1:8000 | grep 200`);

  // Otherwise it restarts all three, and a client that never pauses sees no failure.
  await type(`TOKEN=$(runuser -u web -- ${mint})
    touch /run/asking
    while [ -e /run/asking ]; do ${ask} 127.0.0.1:8000; done > /run/statuses &
    dpkg --install next.deb
    rm /run/asking && wait $!`);
  expect((await pids()).filter((pid) => old.includes(pid))).toEqual([]);
  expect(await type('sort /run/statuses | uniq -c')).toMatch(/^ *\d\d+ 200\n$/);
  expect(await until(KEYS)).toBe(keys);

  // A container serves too, and outlasts a stop of Basil. It has the same port, so the service moves.
  await type(`sed -i 's/0.0.0.0:8210/127.0.0.2:8210/' /etc/basil-jwks-bridge/bridge.toml
    sed -i 's/ keys.example.org/\\n127.0.0.2&/' /etc/hosts && systemctl restart basil-jwks-bridge`);
  await type(`systemctl enable docker\n${BASE_IMAGES}`);
  await follow(sectionOf(readPage('install.md'), 'A container'));
  expect(await until(KEYS_IN_DOCKER)).toBe(keys);
  await type('systemctl stop basil');
  await type(`! ${KEYS_IN_DOCKER} && systemctl start basil`);
  expect(await until(KEYS_IN_DOCKER)).toBe(keys);

  await reboot();
  expect([await until(KEYS), await until(KEYS_IN_DOCKER)]).toEqual([keys, keys]);
  const token = `$(runuser -u web -- ${mint})`;
  expect(await until(`curl -sSf -H "Authorization: Bearer ${token}" http://127.0.0.1:8000`)).toBe(
    'welcome, spiffe://example.org/web\n',
  );
  const groupsOfForwardAuth = `grep ^Groups /proc/${await pidOf(AUTH)}/status`;
  await type(`! ${groupsOfForwardAuth} | grep -w $(getent group basil | cut -d: -f3)`);
  await type(TRUST);
  const [checked] = await follow(
    sectionOf(page, '7. Check the whole path').split('Nothing uses')[0],
  );
  expect(checked).toMatch(/^ok +public-token/m);

  // An hour on, the timer renews the token, and keeps it out of the journal.
  await type('date --set "+1 hour"');
  await until('journalctl --boot -u basil-token -o cat | grep -x 2592000');
  await type('! journalctl | grep -F "$(cat /etc/basil/bao-token)"');
});
