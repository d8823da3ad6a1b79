// Keeps one snapshot, so that maintenance has files to delete with the keys that it is vended.
import { definePipeline, json, table } from 'calve';

const events = table('lake.events', {
  columns: { id: 'int' },
  maintenance: { expireSnapshots: { afterDays: 1e-8, keepAtLeast: 1 } },
});

export default definePipeline({
  name: 'vended',
  source: { topics: ['events'], decoder: json() },
  flow: (values) => values.toTable(events),
  commitEverySeconds: 60,
});
