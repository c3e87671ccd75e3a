// The standby key of docs/rotation.md, typed into the shell that docs/real-basil.md leaves open.
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { blocksOf, privateHost, readPage } from '../../support/pages.js';
import { HIDDEN_VARIABLES, ROOT } from '../../support/processes.js';
import { tempDir } from '../../support/setup.js';
import { BAO_BIN, BASIL_BIN, isolatedEnv } from './stack.js';
import { PAGE } from './standby.js';

/** Gives a function that types commands, and gives their output once they have ended. */
async function openShell(cwd) {
  const hidden = Object.fromEntries(HIDDEN_VARIABLES.map((name) => [name, undefined]));
  const env = { ...hidden, ...isolatedEnv(cwd), PATH: `${cwd}:${process.env.PATH}` };
  const shell = (await privateHost()).launch('bash', [], { cwd, env, detached: true });
  onTestFinished(() => {
    process.kill(-shell.child.pid, 'SIGKILL');
    return shell.exited;
  });
  return async (commands) => {
    shell.stdout = '';
    shell.child.stdin.write(`${commands}\necho "exit code $?"\n`);
    await shell.printed(/exit code \d+\n/);
    return shell.stdout;
  };
}

test("the page's commands swap the keys, and only the kid shows that Basil has reloaded", async () => {
  const cwd = tempDir();
  for (const name of ['dist', 'config']) symlinkSync(ROOT + name, join(cwd, name));
  symlinkSync(BASIL_BIN, join(cwd, 'basil'));
  symlinkSync(BAO_BIN, join(cwd, 'bao'));
  const type = await openShell(cwd);
  const pathOf = (name) => join(cwd, 'trial', name);
  function edit(name, change) {
    const json = JSON.parse(readFileSync(pathOf(name)));
    change(json);
    writeFileSync(pathOf(name), JSON.stringify(json));
  }
  const [pinDomain, publishBoth, defineCheck] = blocksOf(PAGE, 'sh');
  const [key, rules] = blocksOf(PAGE, 'json').map((text) => JSON.parse(`{${text}}`));
  const [rotateStandby, rotateActive] = PAGE.match(/(?<=^\d\. Run `)[^`]+/gm);
  const [, reloadCommand] = /reload Basil with `(.*?)`/.exec(PAGE);

  async function checkedKid() {
    const output = await type('check_token');
    expect(output).toMatch(/^ok +public-token .*\nexit code 0\n$/m);
    expect(output).not.toMatch(/^warn/m);
    return /^ok +token +its key "(.*?)"/m.exec(output)[1];
  }
  async function reload(outcome) {
    await type(reloadCommand);
    await expect.poll(() => readFileSync(pathOf('basil.log'), 'utf8')).toMatch(outcome);
  }
  const published = () => type('curl -s http://127.0.0.1:8210/jwks.json');
  const patiently = { timeout: 60_000, interval: 200 };

  const trial = readPage('real-basil.md').split(/^## 5\. /m)[0];
  for (const commands of blocksOf(trial, 'sh')) await type(commands);

  await type(pinDomain);
  await expect.poll(published, patiently).toContain('"kid"');
  edit('catalog.json', ({ keys }) => Object.assign(keys, key));
  edit('policy.json', (policy) => Object.assign(policy, rules));
  await type(publishBoth + defineCheck);
  await expect.poll(published, patiently).toMatch(/"kid".*"kid"/);

  expect(await type(rotateStandby)).toBe('version: 2\nexit code 0\n');
  const oldKid = await checkedKid();

  edit('catalog.json', ({ keys: { signer: a, signer_2: b } }) => {
    [a.labels, b.labels] = [b.labels, a.labels];
  });
  edit('policy.json', ({ rules: [mint] }) => Object.assign(mint, { target: ['signer_2'] }));
  const policy = readFileSync(pathOf('policy.json'));
  writeFileSync(pathOf('policy.json'), `${policy},`);
  await reload(/reload.*(rejected|failed)/i);
  expect(await checkedKid(), 'after a refused reload').toBe(oldKid);
  writeFileSync(pathOf('policy.json'), policy);
  await reload(/reload.*applied/i);
  const newKid = await checkedKid();
  expect(newKid).not.toBe(oldKid);

  expect(await published()).toContain(oldKid);
  await type(`${rotateActive}; ${rotateActive}`);
  expect(await published()).not.toContain(oldKid);
  expect(await checkedKid()).toBe(newKid);
});
