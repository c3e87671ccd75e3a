import { setTimeout as sleep } from 'node:timers/promises';
import { freePort, statusOf } from '../support/http.js';
import { BIN, launch, ROOT } from '../support/processes.js';
import { own, saveResponse, scratch, startBridgeProcess, startMock } from './contenders.js';
import { median } from './measure.js';

const ROUNDS = 15;

/** Milliseconds from starting a process to its first 200. */
export async function measureStartUp() {
  const { socket } = await startMock(2);
  const directory = scratch();
  await saveResponse((await startBridgeProcess(socket)).jwks, directory);

  const bare = (port) => [`${ROOT}test/bench/bare.js`, port, directory];
  const commands = {
    'bare node:http': bare,
    'bare node:http, importing grpc-js': (port) => ['--import=@grpc/grpc-js', ...bare(port)],
    serve: (port) => [BIN, 'serve', '--socket', socket, '--listen', `127.0.0.1:${port}`],
  };
  const times = Object.keys(commands).map(() => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, args] of Object.values(commands).entries()) {
      const port = String(await freePort());
      const startedAt = performance.now();
      const program = own(launch(process.execPath, args(port), { cwd: ROOT }));
      while ((await statusOf(`http://127.0.0.1:${port}/jwks.json`)) !== 200) {
        if (performance.now() - startedAt > 10_000) throw new Error(`no start: ${program.stderr}`);
        await sleep(2);
      }
      times[index].push(performance.now() - startedAt);
      await program.stop('SIGKILL');
    }
  }
  return Object.keys(commands).map((name, index) => [name, median(times[index])]);
}
