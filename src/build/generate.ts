// Writes src/common/system/generated.ts, so that the code reads no file of ours at run time and can be bundled.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import protobuf from 'protobufjs';

const { version, description, engines } = JSON.parse(readFileSync('package.json', 'utf8'));
const files = readdirSync('proto').filter((name) => name.endsWith('.proto'));
const descriptors = Object.fromEntries(
  files.map((name) => [name, protobuf.loadSync(`proto/${name}`).toJSON()]),
);

writeFileSync(
  'src/common/system/generated.ts',
  `// Made from package.json and proto/ by build/generate.ts. Do not edit it.
export const VERSION: string = ${JSON.stringify(version)};
export const OLDEST_NODE: string = ${JSON.stringify(engines.node.replace('>=', ''))};
export const DESCRIPTION: string = ${JSON.stringify(description)};
export const PROTO: Record<${files.map((name) => `'${name}'`).join(' | ')}, object> = ${JSON.stringify(descriptors, undefined, 2)};
`,
);
