import { existsSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { definePipeline, json, table } from 'calve';

const messages = table('lake.messages', { columns: { id: 'long', size: 'int' } });

/** The first process to meet a record with a `fuse` is killed that long afterwards. */
function measured({ id, text = '', fuse }) {
  if (fuse && !existsSync(fuse.file)) {
    writeFileSync(fuse.file, '');
    const kill = () => process.kill(process.pid, 'SIGKILL');
    if (fuse.ms === 0) kill();
    else setTimeout(kill, fuse.ms);
  }
  return { id, size: text.length };
}

export default definePipeline({
  name: 'pulled',
  source: { topics: ['messages'], decoder: json(), batchWindowSeconds: 1 },
  flow: (values) =>
    values
      .mapAsync(async (value) => (value.waitMs ? sleep(value.waitMs, value) : value))
      .map(measured)
      .toTable(messages),
  errors: { table: 'lake.errors' },
});
