export interface KafkaHeader {
  name: string;
  value: Buffer | null;
}

/** One Kafka record, as steps see it beside its decoded value. */
export interface KafkaRecord {
  readonly topic: string;
  readonly partition: number;
  readonly offset: number;
  /** -1 if the record has none, as with lines of a file. */
  readonly timestampMs: number;
  readonly key: Buffer | null;
  /** Null for a tombstone. */
  readonly value: Buffer | null;
  readonly headers: readonly KafkaHeader[];
}

export interface OutputMessage {
  topic: string;
  key: Buffer | null;
  value: Buffer | null;
  headers: KafkaHeader[];
}
