// Lands the same records straight from their bytes and the ordinary way.
import { expect } from 'vitest';
import { wireOfDecoder, withWire } from '../../lib/decode/decoder.ts';
import { eventsPipeline } from '../support/events-pipeline.ts';
import { records, World } from '../support/world.ts';

export const COLUMNS = {
  id: 'int',
  flag: 'boolean',
  big: 'long',
  ratio: 'float',
  measure: 'double',
  price: 'decimal(9, 2)',
  widest: 'decimal(38, 10)',
  day: 'date',
  clock: 'time',
  local: 'timestamp',
  instant: 'timestamptz',
  millis: { type: 'timestamptz', epochUnit: 'ms' },
  seconds: { type: 'timestamp', epochUnit: 's' },
  text: 'string',
  'ключ "x"': 'string',
  uid: 'uuid',
  blob: 'binary',
  point: { struct: { x: { type: 'int', required: true }, inner: { struct: { label: 'string', seen: 'date' } } } },
  tags: { list: 'string' },
  grid: { list: { list: { type: 'long', required: true } } },
  visits: { list: { struct: { place: 'string', at: { type: 'timestamptz', epochUnit: 'us' } } } },
  scores: { map: { key: 'string', value: 'double' } },
};

export const TABLES = [
  {},
  { partitionBy: ['day(instant)', 'flag'], sortBy: ['text desc'], timeZone: 'Europe/Berlin' },
  { upsertKey: ['id'], sourceColumns: { at_offset: 'offset', sent: 'timestamp', heads: 'headers' } },
  { evolve: { addColumns: true, widenTypes: true } },
].map((options) => ({ columns: COLUMNS, ...options }));

/** Every file must be the same to the byte, the error table's too. Gives how many records were never decoded. */
export async function expectSameBothWays(decoder, tableOptions, batches) {
  const decoded = new Set();
  const counted = withWire(wireOfDecoder(decoder), (payload) => (decoded.add(payload), decoder.decode(payload)));
  const outcomes = [];
  for (const decode of [counted, (payload) => decoder.decode(payload)]) {
    const world = new World(eventsPipeline({ source: { decoder: { ...decoder, decode } } }, tableOptions));
    const reports = [];
    for (const [index, batch] of batches.entries())
      reports.push(await world.ingest(records(batch, { from: 1000 * index })));
    const paths = [...world.store.objects.keys()].filter((path) => path.endsWith('.parquet')).sort();
    const files = await Promise.all(
      paths.map(async (path) => [path, Buffer.from(await world.store.get(path)).toString('base64')]),
    );
    outcomes.push({ reports, entries: await Array.fromAsync(world.log.entries('1/in/0')), files });
  }
  expect(outcomes[0]).toEqual(outcomes[1]);
  return batches.flat().filter((payload) => payload && !decoded.has(payload)).length;
}
