import { definePipeline, json, table } from 'calve';

const messages = table('lake.messages', { columns: { id: 'long' } });

function deadly({ id, isDeadly }) {
  if (isDeadly) process.kill(process.pid, 'SIGKILL');
  return { id };
}

export default definePipeline({
  name: 'deadly',
  source: { topics: ['messages'], decoder: json(), batchWindowSeconds: 1 },
  flow: (values) => values.map(deadly).toTable(messages),
  errors: { table: 'lake.errors' },
  commitEverySeconds: 60,
});
