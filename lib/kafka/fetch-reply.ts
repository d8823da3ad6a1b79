// Reads the reply to a fetch, and leaves its records as bytes. The client would make three objects of each record, and
// search through the socket's pieces for each of their numbers, which took a fifth of pull mode's time.
import { type Connection, Reader } from '@platformatic/kafka';
import type { AbortedTransaction, PartitionBytes } from './record-batches.ts';

const FIRST_FLEXIBLE_VERSION = 12;
const FIRST_WITH_TOPIC_IDS = 13;

/** As the client has it, with `held` in place of `records`. */
export interface FetchedPartition {
  partitionIndex: number;
  preferredReadReplica: number;
  records: null;
  held: PartitionBytes;
}

/** For the client's fetches to be sent through. */
export function keepingBytes(connection: Connection): Connection {
  const send: Connection['send'] = (apiKey, apiVersion, request, parse, ...rest) => {
    const parseReply: typeof parse = (id, key, version, { buffer }) =>
      (readReply(version, buffer.buffer) as ReturnType<typeof parse> | undefined) ??
      parse(id, key, version, Reader.from(buffer));
    connection.send(apiKey, apiVersion, request, parseReply, ...rest);
  };
  return { send } as Connection;
}

/** Of version 4 or later. Undefined if it holds an error, which the client knows how to answer. */
export function readReply(version: number, bytes: Buffer) {
  const reader = Reader.from(bytes);
  const isFlexible = version >= FIRST_FLEXIBLE_VERSION;
  const readLength = () => (isFlexible ? reader.readUnsignedVarInt() - 1 : reader.readInt32());
  const readStructs = <T>(read: () => T): T[] =>
    Array.from({ length: Math.max(0, readLength()) }, () => {
      const struct = read();
      for (let tags = isFlexible ? reader.readUnsignedVarInt() : 0; tags > 0; tags--) {
        reader.readUnsignedVarInt();
        reader.skip(reader.readUnsignedVarInt());
      }
      return struct;
    });
  const errorCodes: number[] = [];

  const readPartition = (): FetchedPartition => {
    const partitionIndex = reader.readInt32();
    errorCodes.push(reader.readInt16());
    // The high watermark, the last stable offset and the log's start.
    reader.skip(version >= 5 ? 24 : 16);
    const aborted = readStructs((): AbortedTransaction => ({
      producerId: reader.readInt64(),
      firstOffset: Number(reader.readInt64()),
    }));
    const preferredReadReplica = version >= 11 ? reader.readInt32() : -1;
    const length = Math.max(0, readLength());
    const batches = bytes.subarray(reader.position, reader.position + length);
    reader.skip(length);
    return { partitionIndex, preferredReadReplica, records: null, held: { batches, aborted } };
  };

  const throttleTimeMs = reader.readInt32();
  if (version >= 7) errorCodes.push(reader.readInt16());
  const sessionId = version >= 7 ? reader.readInt32() : 0;
  const responses = readStructs(() => ({
    topicId: version >= FIRST_WITH_TOPIC_IDS ? reader.readUUID() : reader.readString(isFlexible),
    partitions: readStructs(readPartition),
  }));
  return errorCodes.some(Boolean)
    ? undefined
    : { throttleTimeMs, errorCode: 0, sessionId, responses, nodeEndpoints: [] };
}
