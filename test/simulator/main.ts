// npm run simulate -- --seeds 10000 [--from N], or --seed N --trace to replay one.
import { Command, InvalidArgumentError, Option } from 'commander';
import { SABOTAGE } from './sabotage.ts';
import { SAFEGUARDS, takeOut } from './safeguards.ts';

const PROGRESS_EVERY = 250;

function wholeNumber(text) {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError('It must be a whole number of at most 9 digits.');
  return Number(text);
}

const options = new Command('npm run simulate --')
  .option('--seeds <count>', 'how many seeds to run', wholeNumber, 200)
  .option('--from <seed>', 'the first of them', wholeNumber, 1)
  .addOption(new Option('--seed <seed>', 'run just this one').argParser(wholeNumber).conflicts(['seeds', 'from']))
  .option('--trace', 'print every call and fault')
  .option('--counts', 'print how often each fault and task occurred')
  .addOption(
    new Option('--without <safeguard>', 'take a safeguard out').choices([
      ...Object.keys(SABOTAGE),
      ...Object.keys(SAFEGUARDS),
    ]),
  )
  .addOption(new Option('--stressing <safeguard>', 'favour what calls for this one').choices(Object.keys(SAFEGUARDS)))
  .option('--bail', 'stop at the first seed that fails')
  .parse()
  .opts();

if (options.without in SAFEGUARDS) takeOut(SAFEGUARDS[options.without]);
const { addCounts, simulate } = await import('./simulate.ts');
const plan = SAFEGUARDS[options.stressing ?? options.without]?.plan;

const [from, seeds] = options.seed === undefined ? [options.from, options.seeds] : [options.seed, 1];
const total = {};
let [done, failed] = [0, 0];
while (done < seeds && !(options.bail && failed > 0)) {
  const seed = from + done++;
  const print = options.trace ? console.log : undefined;
  const { violation, counts, traceHash } = await simulate(seed, { print, plan, sabotage: SABOTAGE[options.without] });
  addCounts(total, counts);
  if (violation) failed++;
  if (violation) console.log(`Seed ${seed} fails (${violation.kind}): ${violation.detail}`);
  if (seeds === 1) console.log(`Trace hash: ${traceHash}`);
  if (done % PROGRESS_EVERY === 0) console.error(`${done} seeds, ${failed} failed`);
}

if (options.counts) for (const name of Object.keys(total).sort()) console.log(`${name} ${total[name]}`);
const { user, system } = process.cpuUsage();
const cpuMs = Math.round((user + system) / 1000 / Math.max(1, done));
console.log(`${done} seeds from ${from}: ${failed} failed. ${cpuMs} ms of CPU a seed.`);
process.exitCode = failed > 0 ? 1 : 0;
