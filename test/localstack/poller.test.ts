import { expect, test } from 'vitest';
import { recordsOfEvent } from '../../lib/source/event.ts';
import { deliver } from '../../localstack/poller/delivery.ts';
import { eventText } from '../../localstack/poller/event.ts';
import { mappingsOf } from '../../localstack/poller/mappings.ts';

const source = { bootstrapServers: 'b:9092' };
const base = { topic: 'in', partition: 2, timestampMs: 1000, key: null, headers: [] };
const RECORDS = [
  { ...base, offset: 7, value: Buffer.from('hi'), headers: [{ name: 'h', value: Buffer.from([1, 255]) }] },
  { ...base, offset: 9, value: null },
];

const Properties = {
  FunctionName: { Ref: 'Ingest' },
  Topics: ['in'],
  BatchSize: 500,
  MaximumBatchingWindowInSeconds: 3,
  StartingPosition: 'AT_TIMESTAMP',
  StartingPositionTimestamp: 1_700_000_000,
  SelfManagedEventSource: { Endpoints: { KafkaBootstrapServers: ['a:1', 'b:2'] } },
  SelfManagedKafkaEventSourceConfig: { ConsumerGroupId: 'group' },
  DestinationConfig: { OnFailure: { Destination: { 'Fn::GetAtt': ['Bucket', 'Arn'] } } },
};
const [mapping] = mappingsOf(
  {
    Resources: {
      Mapping: { Type: 'AWS::Lambda::EventSourceMapping', Properties },
      Bucket: { Type: 'AWS::S3::Bucket' },
    },
  },
  new Map(Object.entries({ Mapping: 'uuid', Ingest: 'ingest-1', Bucket: 'bucket-1' })),
);

async function delivered(records, answer) {
  const seen = { invocations: 0, objects: [] };
  const aws = {
    invoke: async () => answer(++seen.invocations),
    putObject: async (bucket, key, body) => void seen.objects.push({ bucket, key, body: JSON.parse(body) }),
  };
  const { signal } = new AbortController();
  const outcome = await deliver(records, { mapping, source, aws, signal, sleep: async () => {}, warn: () => {} });
  return { outcome, ...seen };
}

test("the mapping's settings come from the template", () => {
  expect(mapping).toEqual({
    id: 'uuid',
    functionName: 'ingest-1',
    topics: ['in'],
    group: 'group',
    startAt: new Date('2023-11-14T22:13:20Z'),
    batchSize: 500,
    windowMs: 3000,
    retries: 10,
    failureBucket: 'bucket-1',
    bootstrapServers: 'a:1,b:2',
  });
});

test('events have the documented shapes, with signed header bytes and no key or value where there is none', () => {
  const common = { topic: 'in', partition: 2, timestamp: 1000, timestampType: 'CREATE_TIME' };
  const event = JSON.parse(eventText(source, RECORDS));
  expect(event).toEqual({
    eventSource: 'SelfManagedKafka',
    bootstrapServers: 'b:9092',
    records: {
      'in-2': [
        { ...common, offset: 7, value: 'aGk=', headers: [{ h: [1, -1] }] },
        { ...common, offset: 9, headers: [] },
      ],
    },
  });
  const msk = JSON.parse(eventText({ ...source, clusterArn: 'arn' }, RECORDS));
  expect(msk).toEqual({ ...event, eventSource: 'aws:kafka', eventSourceArn: 'arn' });
  expect(recordsOfEvent(msk).map(({ value }) => value)).toEqual([Buffer.from('hi'), null]);
});

test('a batch that fails ten retries is diverted with its whole event', async () => {
  const { outcome, invocations, objects } = await delivered(RECORDS, () => ({ functionError: 'boom' }));
  expect([outcome, invocations]).toEqual(['diverted', 11]);
  expect(objects[0].key).toMatch(
    /^aws\/lambda\/uuid\/in-2\/\d{4}\/\d\d\/\d\d\/\d{4}-\d\d-\d\dT\d\d\.\d\d\.\d\d-[\da-f-]{36}$/,
  );
  expect(objects[0].body).toMatchObject({
    requestContext: { condition: 'RetryAttemptsExhausted', approximateInvokeCount: 11 },
    KafkaBatchInfo: { batchSize: 2, recordsInfo: { 'in-2': { firstRecordOffset: '7', lastRecordOffset: '9' } } },
    payload: eventText(source, RECORDS),
  });
});

test('calls that never reach the function use up no retry', async () => {
  const answer = (call) => (call <= 20 ? Promise.reject(new Error('refused')) : {});
  expect(await delivered(RECORDS, answer)).toEqual({ outcome: 'delivered', invocations: 21, objects: [] });
});

test('an oversize record is diverted with no invocation', async () => {
  const { invocations, objects } = await delivered([{ ...base, offset: 0, value: Buffer.alloc(5e6) }], () => ({}));
  expect([invocations, objects[0].body.requestContext.condition]).toEqual([0, 'MaximumPayloadSizeExceeded']);
});
