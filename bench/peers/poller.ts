// The loop of localstack/poller/main.ts, with a plain HTTP call in place of the emulator's Invoke.
import { batchesOf } from '../../localstack/poller/batches.ts';
import { TopicReader } from '../../localstack/poller/topic-reader.ts';
import { eventText } from '../../localstack/poller/event.ts';
import type { Mapping } from '../../localstack/poller/mappings.ts';
import { invoke } from './invoke.ts';

export interface PollerOrder {
  mapping: Pick<Mapping, 'topics' | 'group' | 'batchSize' | 'windowMs'>;
  bootstrapServers: string;
  ingestPort: number;
}

const { mapping, bootstrapServers, ingestPort } = JSON.parse(process.argv[2] ?? '') as PollerOrder;
const { signal } = new AbortController();
process.once('disconnect', () => process.exit());

const access = () => Promise.resolve({ brokers: bootstrapServers.split(',') });
const reader = await TopicReader.open({ ...mapping, startAt: 'earliest', access, signal, warn: console.error });
for await (const records of batchesOf(reader, { ...mapping, untilCaughtUp: false, signal, nowMs: Date.now })) {
  if (records.length === 0) continue;
  await invoke(ingestPort, eventText({ bootstrapServers }, records));
  await reader.commit(records);
  process.send?.('delivered');
}
