// Writes the executable for this machine's CPU.
import { hostCpu } from './bun.js';
import { compile } from './compile.js';
import { EXECUTABLE } from './outputs.js';
import { runStep } from './step.js';

runStep(() => compile(hostCpu(), EXECUTABLE));
