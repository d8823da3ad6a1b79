/** A consumer group on a MemoryKafka, as the `GroupReader` port shows it. */
export class MemoryGroup {
  /** By partition. */
  offsets = [];
  recordsPerFetch = 7;
  #kafka;

  constructor(kafka) {
    this.#kafka = kafka;
  }

  async locate(topic) {
    return this.#kafka.partitions.map(({ start, end }, partition) => {
      const wanted = this.offsets[partition] ?? start;
      const next = wanted < start || wanted > end ? start : wanted;
      return { topic, topicId: 'id', partition, next, end, expired: Math.max(0, start - wanted) };
    });
  }

  async fetch(positions) {
    const fetched = [];
    for (const position of positions) {
      const { records, end } = this.#kafka.partitions[position.partition];
      const left = records.filter(({ offset }) => offset >= position.next);
      fetched.push(...left.splice(0, this.recordsPerFetch - fetched.length));
      position.next = left[0]?.offset ?? end;
      if (fetched.length === this.recordsPerFetch) break;
    }
    return fetched;
  }

  async commit(positions) {
    for (const { partition, next } of positions) this.offsets[partition] = next;
  }
}
