import { setTimeout as sleep } from 'node:timers/promises';
import { freePort, statusOf } from '../../support/http.js';
import { BIN, EXECUTABLE, launch, ROOT } from '../../support/processes.js';
import { own, saveResponse, scratch, startBridgeProcess, startMock } from './contenders.js';
import { median, megabytes } from './measure.js';
import { markdownTable } from './report.js';

const ROUNDS = 15;

/** The time from starting a process to its first 200, and its memory a second later. */
export async function startUpTable() {
  const { socket } = await startMock(2);
  const directory = scratch();
  await saveResponse((await startBridgeProcess(socket)).jwks, directory);

  const bare = (port) => [process.execPath, `${ROOT}test/suites/bench/bare.js`, port, directory];
  const serve =
    (...command) =>
    (port) => [...command, 'serve', '--socket', socket, '--listen', `127.0.0.1:${port}`];
  const commands = {
    'bare node:http': bare,
    'serve, from the executable': serve(EXECUTABLE),
    'serve, from the package': serve(process.execPath, BIN),
    'serve, from the single file': serve(process.execPath, `${ROOT}dist/basil-jwks-bridge.mjs`),
  };
  const samples = Object.keys(commands).map(() => ({ ms: [], mb: [] }));
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, args] of Object.values(commands).entries()) {
      const port = String(await freePort());
      const startedAt = performance.now();
      const program = own(launch(args(port)[0], args(port).slice(1), { cwd: ROOT }));
      while ((await statusOf(`http://127.0.0.1:${port}/jwks.json`)) !== 200) {
        if (performance.now() - startedAt > 10_000) throw new Error(`no start: ${program.stderr}`);
        await sleep(2);
      }
      samples[index].ms.push(performance.now() - startedAt);
      await sleep(1000);
      samples[index].mb.push(megabytes(program.child.pid, 'VmRSS'));
      await program.stop('SIGKILL');
    }
  }
  const rows = Object.keys(commands).map((name, index) => [
    name,
    ...Object.values(samples[index]).map((values) => Math.round(median(values))),
  ]);
  return markdownTable(['', 'ms to the first 200', 'Idle MB'], rows);
}
