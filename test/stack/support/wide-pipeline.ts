// Compaction's estimate goes by rows times columns, so few small records make a large backlog here.
import { definePipeline, json, table } from 'calve';

const unused = Object.fromEntries(Array.from({ length: 500 }, (_, index) => [`c${index}`, 'int' as const]));
const events = table('wide.events', { columns: { id: 'int', ...unused }, partitionBy: ['bucket(4, id)'] });

export default definePipeline({
  name: 'wide',
  source: { topics: ['events'], decoder: json<{ id: number }>() },
  flow: (values) => values.toTable(events),
});
