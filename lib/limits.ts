/** Every stated limit on input. Each lies well above real use, and passing one gives an error that names it. */
export const LIMITS = {
  /** One record's value. Lambda's own limit on a whole event is 6 MB. */
  recordBytes: 16 * 1024 * 1024,
  /** Objects and lists inside one another, in a value. */
  nestingDepth: 100,
  /** Levels of a table's columns, where a map counts twice. Arrow hands nothing deeper to the Parquet encoder. */
  columnDepth: 61,
  /** Lists and maps inside one another, in a column that is not declared. Each doubles the time that DuckDB plans for. */
  collectionDepth: 12,
  /** Columns of one table, nested ones included. */
  columns: 10_000,
  /** Those of them that neither the pipeline nor a decoder's schema asked for. */
  inferredColumns: 1000,
  /** The names of all columns, past which none is inferred. The log keeps a table's schema in one item of 400 KB. */
  inferredNameBytes: 100_000,
  /** Rows that the steps make of one record. */
  rowsPerRecord: 100_000,
  /** One row, at 8 bytes for each column and list item, null or not. */
  rowBytes: 64 * 1024 * 1024,
  /** All that one record becomes, which has to be in memory at once since one log entry holds it. */
  expandedRecordBytes: 256 * 1024 * 1024,
  /** Table partitions that one batch writes to: 54 years of days. */
  partitionsPerBatch: 20_000,
  /** Items of one Avro record that take no bytes, such as nulls in an array: a few bytes can claim any number. */
  emptyItemsPerRecord: 10_000,
  /** Fields of all the messages in one Protobuf record. Two bytes make a message, with all of its unset fields. */
  protobufFieldsPerRecord: 10_000_000,
  /** Ids that a schema registry does not know, after which one batch stops asking it. */
  unknownSchemasPerBatch: 100,
} as const;
