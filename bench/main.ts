// npm run bench [-- NAME ... [FLAG ...]]. The flags go to each benchmark named.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const BY_DEFAULT = [
  'handler',
  'invocation',
  'file',
  'committer',
  'cost',
  'classifier',
  'maintenance',
  'upserts',
  'keys',
  'shapes',
];
/** They need the local stack. */
const ON_REQUEST = ['peers', 'pull'];

const args = process.argv.slice(2);
const firstFlag = args.findIndex((arg) => arg.startsWith('-'));
const flags = firstFlag < 0 ? [] : args.splice(firstFlag);
const known = [...BY_DEFAULT, ...ON_REQUEST];

if (args.some((name) => !known.includes(name)) || (flags.length > 0 && args.length === 0)) {
  console.error(`Usage: npm run bench [-- NAME ... [FLAG ...]]\nNames: ${known.join(', ')}. See docs/performance.md.`);
  process.exit(2);
}

for (const name of args.length > 0 ? args : BY_DEFAULT) {
  console.log(`\n## ${name}`);
  const file = fileURLToPath(new URL(`${name}.ts`, import.meta.url));
  const { status } = spawnSync(process.execPath, ['--conditions=calve-source', file, ...flags], { stdio: 'inherit' });
  if (status !== 0) process.exitCode = 1;
}
