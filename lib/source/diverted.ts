// The batches that Lambda or pull mode gave up on, and left in the pipeline's bucket.
import { randomId } from '../host.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import type { Ports } from '../ports.ts';
import type { StoredObject } from '../storage/object-store.ts';
import { eventRecordsOf, recordsOfEvent } from './event.ts';

interface FailureRecord {
  timestamp?: string;
  requestContext?: { condition?: string };
  payload?: unknown;
}

/** In the pipeline's bucket. */
export const PULLED_FOLDER = 'pulled';

export interface Diverted {
  batches: number;
  oldest?: { location: string; divertedAtMs: number };
}

/** Lambda does not document its keys for Kafka, so every object counts, except those in the log's folder. */
export async function* listDiverted({ store, log, divertedLocation }: Ports): AsyncGenerator<StoredObject> {
  if (divertedLocation === undefined) return;
  // One level above this pipeline's own, since a former name of the pipeline has left its details there too.
  const logFolder = log.detailsFolder.slice(0, log.detailsFolder.lastIndexOf('/') + 1);
  const holdsLog = logFolder.startsWith(divertedLocation.replace(/\/*$/, '/'));
  for await (const object of store.list(divertedLocation, holdsLog ? logFolder : undefined)) {
    if (!holdsLog || !object.location.startsWith(logFolder)) yield object;
  }
}

/** The batches that Lambda gave up on and that have not been replayed. Undefined if the pipeline is not deployed. */
export async function waitingBatches(ports: Ports): Promise<Diverted | undefined> {
  if (ports.divertedLocation === undefined) return undefined;
  const diverted: Diverted = { batches: 0 };
  for await (const { location, modifiedMs } of listDiverted(ports)) {
    diverted.batches++;
    if (modifiedMs < (diverted.oldest?.divertedAtMs ?? Infinity))
      diverted.oldest = { location, divertedAtMs: modifiedMs };
  }
  return diverted;
}

/** Leaves records for replay in the form that Lambda does. */
export async function divert({ store, host, divertedLocation }: Ports, records: readonly KafkaRecord[]): Promise<void> {
  const timestamp = new Date(host.nowMs()).toISOString();
  const failure: FailureRecord = { timestamp, payload: { records: eventRecordsOf(records) } };
  const location = `${divertedLocation!.replace(/\/*$/, '')}/${PULLED_FOLDER}/${records[0]!.topic}/${randomId(host)}`;
  await store.put(location, Buffer.from(JSON.stringify(failure)));
}

export function parseDiverted(bytes: Uint8Array): { records: KafkaRecord[]; divertedAtMs: number | undefined } {
  const failure = parseQuietly(new TextDecoder().decode(bytes)) as FailureRecord | null;
  if (!failure?.payload) {
    const condition = failure?.requestContext?.condition ?? 'no reason given';
    throw new Error(`Lambda kept no records in it (${condition}). Run "calve replay --brokers", then delete it.`);
  }
  const event = typeof failure.payload === 'string' ? parseQuietly(failure.payload) : failure.payload;
  return { records: recordsOfEvent(event), divertedAtMs: Date.parse(failure.timestamp ?? '') || undefined };
}

/** JSON.parse's own error would quote the records. */
function parseQuietly(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new Error('It is not the JSON that Lambda writes.');
  }
}
