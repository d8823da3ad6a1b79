/** The topic `in` in memory, as the `Brokers` port shows it. */
export class MemoryKafka {
  /** For each partition, the records that it holds, its first offset and its next. */
  partitions;
  #host;

  constructor(host, partitions = 1) {
    this.#host = host;
    this.recreate(partitions);
  }

  recreate(partitions = this.partitions.length) {
    this.partitions = Array.from({ length: partitions }, () => ({ records: [], start: 0, end: 0 }));
  }

  /** `timeOf` takes a record's offset. */
  produce(values, { partition = 0, timeOf = () => ++this.#host.timeMs } = {}) {
    const held = this.partitions[partition];
    return values.map((value) => {
      const offset = held.end++;
      const bytes = Buffer.from(typeof value === 'string' ? value : JSON.stringify(value));
      const record = {
        topic: 'in',
        partition,
        offset,
        timestampMs: timeOf(offset),
        key: null,
        value: bytes,
        headers: [],
      };
      held.records.push(record);
      return record;
    });
  }

  /** As transaction markers and aborted records do. */
  skip(offsets, partition = 0) {
    this.partitions[partition].end += offsets;
  }

  /** As compaction does. */
  remove(isRemoved, partition = 0) {
    this.partitions[partition].records = this.partitions[partition].records.filter((record) => !isRemoved(record));
  }

  /** As retention does. */
  deleteBefore(start, partition = 0) {
    this.remove(({ offset }) => offset < start, partition);
    this.partitions[partition].start = start;
  }

  /** As an unclean election does. */
  truncate(end, partition = 0) {
    this.remove(({ offset }) => offset >= end, partition);
    this.partitions[partition].end = end;
  }

  get all() {
    return this.partitions.flatMap(({ records }) => records);
  }

  async partitionsOf(topic) {
    return this.partitions.map(({ start, end }, partition) => ({ topic, partition, start, end }));
  }

  async *read({ partition }, from, until) {
    const records = this.partitions[partition].records.filter(({ offset }) => offset >= from && offset < until);
    for (let index = 0; index < records.length; index += 7) yield records.slice(index, index + 7);
  }
}
