import { messageOf } from '../../lib/errors.ts';
import type { KafkaRecord } from '../../lib/pipeline/record.ts';
import { MAX_EVENT_BYTES } from './batches.ts';
import { type EventSource, eventText, failureObject } from './event.ts';
import type { Mapping } from './mappings.ts';

const LONGEST_PAUSE_MS = 2000;

export interface Aws {
  /** Gives the function's error, if it failed. Throws if the call itself did. */
  invoke(functionName: string, payload: string): Promise<{ functionError?: string }>;
  putObject(bucket: string, key: string, body: string): Promise<void>;
}

export interface Delivery {
  mapping: Mapping;
  source: EventSource;
  aws: Aws;
  signal: AbortSignal;
  sleep: (ms: number) => Promise<void>;
  warn: (message: string) => void;
}

/** Invokes until the function succeeds or the batch is diverted. Only after those may its offsets be committed. */
export async function deliver(
  records: readonly KafkaRecord[],
  { mapping, source, aws, signal, sleep, warn }: Delivery,
): Promise<'delivered' | 'diverted' | 'stopped'> {
  const payload = eventText(source, records);
  const isOversize = Buffer.byteLength(payload) > MAX_EVENT_BYTES;
  if (isOversize && !mapping.failureBucket) {
    throw new Error('A record is too large for Lambda, and the mapping has no failure destination.');
  }

  let invocations = 0;
  for (let attempt = 0; !signal.aborted; attempt++) {
    try {
      if (mapping.failureBucket && (isOversize || invocations > mapping.retries)) {
        const functionArn = `arn:aws:lambda:us-east-1:000000000000:function:${mapping.functionName}`;
        const failure = { mappingId: mapping.id, functionArn, source, records, invocations, at: new Date() };
        const { key, body } = failureObject(failure);
        await aws.putObject(mapping.failureBucket, key, body);
        return 'diverted';
      }
      const { functionError } = await aws.invoke(mapping.functionName, payload);
      if (!functionError) return 'delivered';
      invocations++;
      warn(`Invocation ${invocations} of this batch failed: ${functionError}`);
    } catch (error) {
      // As in Lambda, a call that never reached the function uses up no retry.
      warn(`AWS did not answer: ${messageOf(error)}`);
    }
    await sleep(Math.min(LONGEST_PAUSE_MS, 100 * 2 ** attempt));
  }
  return 'stopped';
}
