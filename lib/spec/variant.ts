// Parquet's Variant encoding. The first byte of a value has its basic type in two bits, and a header in the other six.

export type Variant = [metadata: Uint8Array, value: Uint8Array];

export const VERSION = 1;
export const Basic = { primitive: 0, shortText: 1, object: 2, list: 3 } as const;

/** The headers of primitives. */
export const Kind = {
  null: 0,
  true: 1,
  false: 2,
  int8: 3,
  int16: 4,
  int32: 5,
  int64: 6,
  double: 7,
  decimal4: 8,
  decimal8: 9,
  decimal16: 10,
  date: 11,
  timestamptz: 12,
  timestamp: 13,
  float: 14,
  binary: 15,
  text: 16,
  time: 17,
  timestamptzNanos: 18,
  timestampNanos: 19,
  uuid: 20,
} as const;
