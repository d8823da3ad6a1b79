// What one run has yet to read, cut into batches.
import { partitionKey } from '../log/partitions.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import { type GroupReader, lagOf, type Position } from '../source/group.ts';

/** Of one topic. A partition may have moved on with no record, past aborted ones and markers. */
export interface Batch {
  records: KafkaRecord[];
  /** Of each partition that it covers, before it and after. */
  from: Position[];
  to: Position[];
}

const MAX_BATCH_BYTES = 6 * 1024 * 1024;
/** What a record takes beside its key and value. */
const RECORD_BYTES = 100;

const bytesOf = ({ key, value, headers }: KafkaRecord) =>
  headers.reduce(
    (sum, header) => sum + RECORD_BYTES + (header.value?.length ?? 0),
    RECORD_BYTES + (key?.length ?? 0) + (value?.length ?? 0),
  );

export class Backlog {
  readonly #reader: GroupReader;
  /** As far as they have been fetched, in the order of their turns. */
  #queue: Position[];
  /** Fetched, and in no batch yet. They are of one topic. */
  #held: KafkaRecord[] = [];

  /** Short backlogs go first, so that a long one holds back no other. */
  constructor(reader: GroupReader, positions: readonly Position[]) {
    this.#reader = reader;
    this.#queue = positions.map((position) => ({ ...position })).sort((a, b) => lagOf([a]) - lagOf([b]));
  }

  /** Where each partition's next batch would begin, if it has one. */
  get remaining(): Position[] {
    return this.#unbatched().filter(({ next, end }) => next < end);
  }

  /** Leaves these partitions to another run. */
  drop(positions: readonly Position[]): void {
    if (positions.length === 0) return;
    const dropped = new Set(positions.map(partitionKey));
    this.#queue = this.#queue.filter((position) => !dropped.has(partitionKey(position)));
    this.#held = this.#held.filter((record) => !dropped.has(partitionKey(record)));
  }

  /** Of the next batch. */
  get topic(): string | undefined {
    const { remaining } = this;
    const heldTopic = this.#held[0]?.topic;
    return (remaining.find(({ topic }) => topic === heldTopic) ?? remaining[0])?.topic;
  }

  /** Sends these partitions to the end of the queue, each to go on from its position, unless it has been dropped. */
  requeue(positions: readonly Position[]): void {
    const now = new Map(this.#unbatched().map((each) => [partitionKey(each), each.next]));
    const queued = positions.filter((position) => now.has(partitionKey(position)));
    const rewound = queued.filter((position) => position.next < now.get(partitionKey(position))!);
    this.drop(rewound);
    const last = new Set(queued.map(partitionKey));
    const { first = [], later = [] } = Object.groupBy(this.#queue, (each) =>
      last.has(partitionKey(each)) ? 'later' : 'first',
    );
    this.#queue = [...first, ...later, ...rewound.map((position) => ({ ...position }))];
  }

  /** It takes from as few partitions as it can, so that entries are few. There must be a `topic`. */
  async next(mostRecords: number): Promise<Batch> {
    const { topic } = this;
    const before = this.#unbatched();
    // Records that came after the run began wait for the next, once their partition's others have gone.
    const ended = new Set(before.filter(({ next, end }) => next >= end).map(partitionKey));
    this.#queue = this.#queue.map((each, index) => (ended.has(partitionKey(each)) ? { ...before[index]! } : each));
    if (ended.size > 0) this.#held = this.#held.filter((record) => !ended.has(partitionKey(record)));

    const records: KafkaRecord[] = [];
    for (let bytes = 0; records.length < mostRecords && bytes < MAX_BATCH_BYTES;) {
      if (this.#held.length === 0) {
        // What is left of a fetch would outlive the batch, and only a collection of the whole heap would free it.
        if (bytes >= MAX_BATCH_BYTES / 3) break;
        const behind = this.#queue.filter((each) => each.topic === topic && each.next < each.end);
        if (behind.length === 0) break;
        this.#held = await this.#reader.fetch(behind);
      }
      let count = 0;
      for (; count < this.#held.length && records.length < mostRecords && bytes < MAX_BATCH_BYTES; count++) {
        records.push(this.#held[count]!);
        bytes += bytesOf(this.#held[count]!);
      }
      this.#held = this.#held.slice(count);
    }

    const after = this.#unbatched();
    const hasMoved = (_: Position, index: number) => after[index]!.next > before[index]!.next;
    return { records, from: before.filter(hasMoved), to: after.filter(hasMoved) };
  }

  /** The queue, with each partition at its first record that is in no batch. */
  #unbatched(): Position[] {
    const firsts = this.#held.filter(({ partition }, index, held) => partition !== held[index - 1]?.partition);
    const firstHeld = new Map(firsts.map((record) => [partitionKey(record), record.offset]));
    return this.#queue.map((each) => ({ ...each, next: firstHeld.get(partitionKey(each)) ?? each.next }));
  }
}
