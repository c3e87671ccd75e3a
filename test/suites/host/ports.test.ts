// Another user of the host tries to take the daemons' ports, through all that can happen to them.
import { expect, test } from 'vitest';
import { readPage, sectionOf } from '../../support/pages.js';
import { ROOT } from '../../support/processes.js';
import { bootGuest, DEB, NEXT_DEB, PLAY_BASIL } from './guest.js';

const BRIDGE = 'basil-jwks-bridge';
const GATE = `${BRIDGE}-forward-auth`;
const BACKUP = `${GATE}-backup`;
const RULES = `/etc/${BRIDGE}/forward-auth.toml`;
const GUARDS = `/usr/share/${BRIDGE}/guards`;
const WELCOME = 'welcome, spiffe://example.org/workload';

const SET_UP = `sed -i 's/^enable = false/enable = true/' /etc/${BRIDGE}/bridge.toml
  sed 's|https://keys.example.org|http://127.0.0.1:8210/jwks.json|' config/forward-auth.toml > ${RULES}
  printf '[sites.envoy]\\nsource = "request-line"\\nroutes = { "/*" = "orders" }\\n' >> ${RULES}
  ask() {
    echo "Authorization: Bearer $TOKEN" | curl -sS --max-time 20 -H @- \\
      -H 'X-Forwarded-Method: GET' -H 'X-Forwarded-Uri: /' "$@"
  }`;
const MINT = `TOKEN=$(dist/${BRIDGE} mint --socket /run/basil/basil.sock --audience orders)`;

// It prints each port that it gets. It sets SO_REUSEPORT too, with which a port can be shared.
const INTRUDER = `cc -static -o intruder -x c - <<'END'
#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
int main(int count, char **ports) {
  for (int on = 1;; usleep(20000))
    for (int at = 1; at < count; at++) {
      struct sockaddr_in address = { AF_INET, htons(atoi(ports[at])), { htonl(INADDR_LOOPBACK) } };
      int fd = socket(AF_INET, SOCK_STREAM, 0);
      setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
      setsockopt(fd, SOL_SOCKET, SO_REUSEPORT, &on, sizeof on);
      if (bind(fd, (struct sockaddr *)&address, sizeof address) == 0 && listen(fd, 1) == 0)
        dprintf(1, "%s\\n", ports[at]);
      close(fd);
    }
}
END`;
// It starts at boot, as early as a user's own service or cron job could.
const START_INTRUDER = `install intruder /usr/local/bin/
  printf '%s\\n' [Service] User=nobody 'ExecStart=intruder 8210 8222 8224' \\
    StandardOutput=append:/var/log/taken [Install] WantedBy=multi-user.target > /etc/systemd/system/intruder.service
  systemctl enable --now intruder`;
const TAKEN = 'systemctl is-active --quiet intruder && sort -u /var/log/taken';

// Each example on a port of its own, in front of a service that nginx plays.
const PORTS = { nginx: 8001, Caddy: 8002, HAProxy: 8003, Traefik: 8004, Envoy: 8005 };
const START_PROXIES = `cd config/verifiers
  sed s/8000/8001/ nginx/nginx.conf > /etc/nginx/conf.d/basil.conf
  echo 'server { listen 127.0.0.1:8080; return 200 "welcome, $http_x_spiffe_id"; }' > /etc/nginx/conf.d/service.conf
  sed s/8000/8002/ caddy/Caddyfile > /etc/caddy/Caddyfile
  sed s/8000/8003/ haproxy/haproxy.cfg > /etc/haproxy/haproxy.cfg
  printf 'CONFIG=${GUARDS}/haproxy.cfg\\nEXTRAOPTS="-S /run/haproxy-master.sock -f /etc/haproxy/haproxy.cfg"\\n' > /etc/default/haproxy
  systemctl start nginx caddy haproxy
  ln -s ${GUARDS}/traefik.yaml traefik
  systemd-run --unit traefik /srv/clone/traefik --providers.file.directory=$PWD/traefik \\
    --entrypoints.web.address=:8004 --entrypoints.basil.address=127.0.0.1:8226 \\
    --entrypoints.basil.forwardedheaders.trustedips=127.0.0.1 --global.checknewversion=false
  sed -i 's/8000/8005/; s|prefix: /shop|prefix: /envoy|' envoy/ext-authz.yaml
  systemd-run --unit envoy /opt/stand-ins/envoy/usr/bin/envoy -c $PWD/envoy/ext-authz.yaml --disable-hot-restart
  cd ../..`;

/** Runs `event` while a client asks each proxy without end, and prints how often each answer came. */
const whileAsking = (event) => `${MINT}
  touch /run/asking
  for port in ${Object.values(PORTS).join(' ')}; do
    while [ -e /run/asking ]; do echo "$port $(ask 127.0.0.1:$port 2>&1)"; sleep 0.2; done > /run/answers.$port &
  done
  sleep 1
  { ${event}; } > /run/event.log 2>&1
  sleep 3; rm /run/asking; wait
  sort -u /run/answers.*`;
const ALL_WELCOMED = Object.values(PORTS)
  .map((port) => `${port} ${WELCOME}\n`)
  .join('');

test('nobody else gets a port, and behind each proxy the backup saves every request', async () => {
  const { type, until, follow, reboot } = await bootGuest({
    prepare: `${NEXT_DEB}\n${INTRUDER}\ncp ${ROOT}.cache/traefik/bin/traefik .`,
  });
  const show = async (name, unit) => (await type(`systemctl show -P ${name} ${unit}`)).trim();
  await type(`dpkg --install ${DEB}\n${PLAY_BASIL}\n${SET_UP}
    systemctl enable --now ${BRIDGE}.socket ${BRIDGE} ${GATE}\n${START_INTRUDER}`);

  // The backup was never enabled. A request starts it, and a restart of the first reloads it.
  expect(await show('MainPID', BACKUP)).toBe('0');
  await type(`${MINT}; ask --fail 127.0.0.1:8224/shop`);
  await type(`sed -i.good 's|org/\\*|org/nobody|' ${RULES} && systemctl restart ${GATE}`);
  await until('ask 127.0.0.1:8224/shop | grep "not allowed"');
  await type(`mv ${RULES}.good ${RULES} && systemctl reload ${GATE}\n${START_PROXIES}`);
  for (const port of Object.values(PORTS)) await until(`ask --fail 127.0.0.1:${port}`);

  const mend = `mv ${RULES}.good ${RULES}; systemctl restart ${GATE}`;
  for (const event of [
    `systemctl restart ${GATE}`,
    `systemctl kill --signal KILL ${GATE}`,
    `systemctl stop ${GATE}`,
    `sed -i.good '$ a junk' ${RULES}; ! systemctl restart ${GATE}; sleep 5; ${mend}`,
    `mv ${RULES} ${RULES}.good; ! systemctl restart ${GATE}; sleep 5; ${mend}`,
    'dpkg --install next.deb',
  ]) {
    const pid = await show('MainPID', GATE);
    expect(await type(whileAsking(event)), event).toBe(ALL_WELCOMED);
    expect(await show('MainPID', GATE), event).not.toBeOneOf([pid, '0']);
  }

  // A daemon that cannot start hangs up, and is tried about once a second, however many ask.
  for (const [unit, file, port] of [
    [GATE, RULES, 8222],
    [BRIDGE, `/etc/${BRIDGE}/bridge.toml`, 8210],
  ]) {
    const said = await type(`mv ${file} ${file}.good; ! systemctl restart ${unit} 2>/dev/null
      since=$(date +%s)
      for client in 1 2 3 4; do
        while (($(date +%s) < since + 10)); do curl -s --max-time 5 127.0.0.1:${port} || echo exit $?; sleep 0.1; done &
      done | sort -u
      echo starts $(journalctl -u ${unit} --since @$since | grep -c 'error: cannot read')
      mv ${file}.good ${file}`);
    // curl exits with 52 or 56 when the connection is closed, and with 28 when it hangs.
    expect(said, unit).toMatch(/^(exit 5[26]\n)+starts ([2-9]|1[0-3])\n$/);
    await until(`curl -s 127.0.0.1:${port}`);
  }
  await type(`systemctl kill --signal KILL ${BRIDGE}; systemctl restart ${BRIDGE}`);
  expect(await type(TAKEN)).toBe('');

  await reboot();
  await until(`systemctl is-active ${GATE}`);
  expect(await type(TAKEN)).toBe('');

  // This shows too that the intruder can take a port.
  await follow(sectionOf(readPage('production.md'), 'Stop forward-auth for good'));
  expect(await until(`${TAKEN} | xargs | grep '8222 8224'`)).toBe('8222 8224\n');
  expect(await type(`! systemctl is-active ${GATE} ${BACKUP}`)).toBe('inactive\ninactive\n');
});

test('an upgrade from 0.6.0 ends with both ports held, or fails aloud', async () => {
  // Each package is installed many times, so it has a link in place of the large executable.
  const prepare = `dpkg-deb --raw-extract ${ROOT}.cache/host/released.deb released
    for name in released package; do
      mv $name/usr/bin/${BRIDGE} $name.exe && ln -s /srv/clone/$name.exe $name/usr/bin/${BRIDGE}
      dpkg-deb -Znone --build $name $name.deb
    done`;
  const { type, until } = await bootGuest({ prepare });
  const upgrade = 'dpkg --install package.deb';
  const pidOf = (unit) => type(`systemctl show -P MainPID ${unit}`);
  // Only a socket unit's port is open in process 1.
  const held = async () =>
    (await type(`ss -Hltnp | awk '/pid=1,/ { print $4 }' | sort | xargs`)).trim();
  const serves = (port) => until(`ask --fail 127.0.0.1:${port}/shop`);
  const runReleased = (units, edit = '') =>
    type(`dpkg --purge ${BRIDGE} && dpkg --install released.deb\n${SET_UP}
      sed -i '${edit}' ${RULES}; systemctl enable --now ${BRIDGE} ${units}; ${MINT}`);
  await type(`dpkg --install released.deb\n${PLAY_BASIL}`);

  // The flags of 0.6.0 stop the upgrade before it changes anything.
  await runReleased(`${GATE} ${BACKUP}`, 's|^"/healthz".*|"/reports" = "orders-admin"|');
  const [flags, old] = [`/etc/${BRIDGE}/forward-auth.env`, await pidOf(GATE)];
  expect(await type(`touch ${flags}; ! ${upgrade}`)).toMatch(/error: .*does not read.*\.env/);
  const dropIn = `/etc/systemd/system/${GATE}.service.d`;
  await type(
    `rm ${flags}; mkdir ${dropIn}; printf '[Service]\\nEnvironment=FLAGS=--help' > ${dropIn}/own.conf`,
  );
  expect(await type(`! ${upgrade}`)).toMatch(/error: .*does not read.*own.conf/);
  expect([await type(`${BRIDGE} --version`), await pidOf(GATE)]).toEqual(['0.6.0\n', old]);

  expect(await type(`rm -r ${dropIn}; ${upgrade}`)).toMatch(/warning: .*add "\/reports\/\*"/);
  expect(await held()).toBe('127.0.0.1:8222 127.0.0.1:8224');
  await serves(8222);
  await serves(8224);

  // Someone has the backup's port already.
  await runReleased(GATE);
  await type(`systemd-run --unit squatter -p Type=notify -p NotifyAccess=all $PWD/package.exe \\
    serve --socket /run/basil/basil.sock --listen 127.0.0.1:8224`);
  expect(await type(`! ${upgrade}`)).toContain('error: systemd does not hold 127.0.0.1:8224');
  await serves(8222);
  await type(`systemctl stop squatter; dpkg --configure ${BRIDGE}`);
  expect(await held()).toBe('127.0.0.1:8222 127.0.0.1:8224');

  // The file has no site, and the gate another address.
  await runReleased(GATE, 's/127.0.0.1:8222/0.0.0.0:8222/; /^\\[sites\\|^"\\|^source\\|^routes/ d');
  const siteless = await pidOf(GATE);
  expect(await type(`! ${upgrade}`)).toMatch(
    /\[sites.orders.routes\].*does not hold 127.0.0.1:8222/s,
  );
  expect(await pidOf(GATE)).toBe(siteless);
  await type(`printf '[sites.shop.routes]\\n"/*" = "orders"\\n' >> ${RULES}`);
  expect(await type(`dpkg --configure ${BRIDGE}`)).toContain('now holds that address');
  expect(await held()).toBe('0.0.0.0:8222 127.0.0.1:8224');
  await serves(8222);

  await runReleased(GATE, 's/127.0.0.1:8222/127.0.0.1:8220/');
  expect(await type(upgrade)).toContain('now holds that address');
  expect(await held()).toBe('127.0.0.1:8220 127.0.0.1:8222 127.0.0.1:8224');
  await serves(8220);
  expect(await type(upgrade)).not.toMatch(/note|warning|error/);

  const socket = `/run/${GATE}/verdicts.sock`;
  await runReleased(GATE, `s|127.0.0.1:8222|unix://${socket}|`);
  expect(await type(upgrade)).not.toMatch(/warning|error/);
  expect(await held()).toBe('127.0.0.1:8222 127.0.0.1:8224');
  await until(`ask --fail --unix-socket ${socket} gate/shop`);

  await type(`dpkg --purge ${BRIDGE}`);
  expect([await held(), await type(`find /etc -name '${BRIDGE}*'`)]).toEqual(['', '']);
});
