// Makes every kind of AWS call that a pipeline can: lookups, an output topic, log entries too large for an item, and
// all of maintenance.
import { definePipeline, json, table } from 'calve';

const notes = table('lake.notes', {
  columns: { id: { type: 'string', required: true }, body: 'string', author: 'string' },
  upsertKey: ['id'],
  maintenance: { compact: false, mergeManifests: false },
});

const changes = table('lake.changes', {
  columns: { id: 'string' },
  maintenance: { expireSnapshots: { keepAtLeast: 1 } },
});

const authors = table('lake.authors', { columns: { id: 'string', name: 'string' } });

export default definePipeline({
  name: 'permissions',
  source: { topics: ['notes'], decoder: json(), batchWindowSeconds: 1 },
  flow: (values) =>
    values
      .enrich('author', { from: authors, on: { id: (note) => note.author_id } })
      .toTopic(process.env.OUTPUT_TOPIC, { when: (note) => note.isPublic })
      .toTable(changes, { row: ({ id }) => ({ id }) })
      .toTable(notes, { row: ({ id, body, author }) => ({ id, body, author: author?.name }) }),
  logRetentionDays: 1,
});
