// The inputs of health-ingest, lineage and chat-lakehouse, and the rows that must come of them.
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { recordsOfEvent } from '../../lib/source/event.ts';

export const example = (...path) => resolve(import.meta.dirname, '../../examples', ...path);

export const sampleRecords = (name) =>
  readFileSync(example(name, 'sample.events.jsonl'), 'utf8')
    .trim()
    .split('\n')
    .flatMap((line) => recordsOfEvent(JSON.parse(line)));

const sample = (id, user, device, data_type, value, unit, time) => ({
  user_id: `user-${user}`,
  device_id: device,
  sample_id: `sample-${id}`,
  data_type,
  value,
  unit,
  measured_at: `2025-01-15T09:${time}000Z`,
});

/** fastavro encoded the sample input. */
export const HEALTH_ROWS = [
  sample(1, 1, 'watch-1', 'heart_rate', 62, 'bpm', '01:00.123'),
  sample(2, 1, 'watch-1', 'heart_rate', 64.5, 'bpm', '02:00.246'),
  sample(3, 1, 'watch-1', 'steps', 412, null, '03:00.369'),
  sample(4, 2, 'watch-2', 'heart_rate', 71, 'bpm', '04:00.492'),
  sample(6, 2, 'watch-2', 'blood_oxygen', 97, '%', '06:00.738'),
  sample(7, 1, 'scale-1', 'weight', 70.4, 'kg', '07:00.861'),
];

export const HEALTH_ERRORS = [
  {
    error_type: 'validation_error',
    error_message: 'value: a heart rate must be from 20 to 300',
    user_id: 'user-2',
    device_id: 'watch-2',
    sample_id: 'sample-5',
    data_type: 'heart_rate',
  },
  { error_type: 'deserialization_error', kafka_topic: 'health-data-raw', kafka_partition: 0, sample_id: null },
];

/** Of the sample's six messages, one edits another into the next day. */
export const CHAT_ROWS = [
  {
    message_id: 'm-1',
    tenant: 'north',
    language: 'en',
    timestamp: '2025-01-15T09:00:00.000001Z',
    sentiment_score: 0.6,
  },
  { message_id: 'm-2', tenant: 'north', language: 'es' },
  { message_id: 'm-3', text: 'It ships on Thursday.', timestamp: '2025-01-16T08:40:00.000000Z' },
  { message_id: 'm-4', tenant: 'south', language: 'de' },
  { message_id: 'm-5', tenant: null, language: 'fr' },
];

export const sortedBy = (column, rows) => rows.toSorted((a, b) => (a[column] < b[column] ? -1 : 1));
