// The stack's broker speaks one version of the protocol, so the others are held against the client's own parsers.
import * as kafka from '@platformatic/kafka';
import { expect, test } from 'vitest';
import { readReply } from '../../lib/kafka/fetch-reply.ts';
import { readBatches } from '../../lib/kafka/record-batches.ts';

const TOPIC_ID = '0f8fad5b-d9cb-469f-a165-70867728950e';
const [LOG_APPEND_TIME, CONTROL] = [0x08, 0x20];
const VERSIONS = Array.from({ length: 14 }, (_, index) => 4 + index);

function batch(firstOffset, messages, { attributes = 0, ...options } = {}) {
  const full = messages.map((each) => ({ topic: 'in', timestamp: 1000n, value: Buffer.from('v'), ...each }));
  const bytes = Buffer.from(kafka.createRecordsBatch(full, options).buffer);
  bytes.writeBigInt64BE(BigInt(firstOffset));
  bytes.writeInt16BE(bytes.readInt16BE(21) | attributes, 21);
  return bytes;
}

const inTransaction = (offset, producerId) => batch(offset, [{}], { producerId, transactionalId: 't' });
const marker = (offset, producerId, type) =>
  batch(offset, [{ key: Buffer.from([0, 0, 0, type]) }], { producerId, transactionalId: 't', attributes: CONTROL });

function read(batches, { next = 0, aborted = [] } = {}) {
  const [position, records] = [{ topic: 'in', partition: 3, next }, []];
  readBatches({ batches: Buffer.concat(batches), aborted }, position, records);
  return { records, offsets: records.map(({ offset }) => offset), next: position.next };
}

test.each(['none', 'gzip', 'snappy', 'lz4', 'zstd'])('records compressed with %s are read whole', (compression) => {
  const long = Buffer.from('é'.repeat(20_000));
  const messages = [
    { key: Buffer.from('k'), value: long, timestamp: 1_700_000_000_000n },
    { value: null, timestamp: 1_699_000_000_000n, headers: new Map([[Buffer.from('né'), Buffer.from('h')]]) },
  ];
  const at = { topic: 'in', partition: 3 };
  expect(read([batch(2 ** 40, messages, { compression })]).records).toEqual([
    { ...at, offset: 2 ** 40, timestampMs: 1_700_000_000_000, key: Buffer.from('k'), value: long, headers: [] },
    {
      ...at,
      offset: 2 ** 40 + 1,
      timestampMs: 1_699_000_000_000,
      key: null,
      value: null,
      headers: [{ name: 'né', value: Buffer.from('h') }],
    },
  ]);
});

test("where the broker sets the time, each record has its batch's", () => {
  const appended = batch(0, [{ timestamp: 10n }, { timestamp: 70n }], { attributes: LOG_APPEND_TIME });
  expect(read([appended]).records.map(({ timestampMs }) => timestampMs)).toEqual([70, 70]);
});

test('records before the position are left out, and a batch that is cut short is left for the next fetch', () => {
  const last = batch(3, [{}, {}]);
  for (let length = 0; length < last.length; length++) {
    const batches = [batch(0, [{}, {}, {}]), last.subarray(0, length)];
    expect(read(batches, { next: 1 })).toMatchObject({ offsets: [1, 2], next: 3 });
  }
});

test("an aborted transaction's records are passed over, and not its producer's next, nor another's", () => {
  const batches = [
    inTransaction(0, 7n),
    marker(1, 7n, 1),
    inTransaction(2, 7n),
    inTransaction(3, 8n),
    batch(4, [{}]),
    inTransaction(5, 7n),
    marker(6, 7n, 0),
    inTransaction(7, 7n),
    marker(8, 7n, 1),
    marker(9, 8n, 1),
  ];
  const aborted = [{ producerId: 7n, firstOffset: 2 }];
  expect(read(batches, { aborted })).toMatchObject({ offsets: [0, 3, 4, 7], next: 10 });
  expect(read(batches.slice(5), { aborted, next: 5 }).offsets).toEqual([7]);
});

test('a batch that cannot be read is an error that says why', () => {
  const changed = (change) => {
    const bytes = batch(0, [{}]);
    change(bytes);
    return () => read([bytes]);
  };
  expect(changed((bytes) => (bytes[16] = 1))).toThrow('older than Kafka 0.11');
  expect(changed((bytes) => (bytes[22] = 7))).toThrow('unknown codec 7');
  expect(changed((bytes) => bytes.writeInt32BE(2, 57))).toThrow('ends within a record');
});

function reply(version, errorCode = 0) {
  const isFlexible = version >= 12;
  const writer = kafka.Writer.create().appendInt32(25);
  const structs = (items, write) => writer.appendArray(items, (_, item) => write(item), isFlexible, isFlexible);
  if (version >= 7) writer.appendInt16(0).appendInt32(99);
  structs(['in'], (name) => {
    if (version >= 13) writer.appendUUID(TOPIC_ID);
    else writer.appendString(name, isFlexible);
    structs([0, 5], (partition) => {
      writer.appendInt32(partition).appendInt16(errorCode).appendInt64(30n).appendInt64(20n);
      if (version >= 5) writer.appendInt64(1n);
      structs(partition ? [4n] : [], (offset) => writer.appendInt64(7n).appendInt64(offset));
      if (version >= 11) writer.appendInt32(2);
      writer.appendBytes(batch(10 + partition, [{}, {}]), isFlexible);
    });
  });
  if (isFlexible) writer.appendTaggedFields();
  return writer.buffer;
}

test.each(VERSIONS)('a reply of version %i is read as the client reads it', (version) => {
  const theirs = kafka[`fetchV${version}`].parseResponse(1, 1, version, kafka.Reader.from(reply(version)));
  const ours = readReply(version, reply(version));
  expect(ours).toMatchObject({ throttleTimeMs: theirs.throttleTimeMs, sessionId: theirs.sessionId });
  expect(ours.responses.map(({ topicId }) => topicId)).toEqual(theirs.responses.map(({ topicId }) => topicId));
  expect(
    ours.responses[0].partitions.map(({ partitionIndex, held }) => [
      partitionIndex,
      held.aborted,
      read([held.batches]).offsets,
    ]),
  ).toEqual(
    theirs.responses[0].partitions.map(({ partitionIndex, abortedTransactions, records: [first] }) => [
      partitionIndex,
      abortedTransactions.map((each) => ({ ...each, firstOffset: Number(each.firstOffset) })),
      first.records.map(({ offsetDelta }) => Number(first.firstOffset) + offsetDelta),
    ]),
  );
  expect(readReply(version, reply(version, 6))).toBeUndefined();
});
