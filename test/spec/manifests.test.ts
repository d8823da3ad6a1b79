// The other side of each test is avsc's own container reader or writer, which shares no code with ours.
import { buffer } from 'node:stream/consumers';
import zlib from 'node:zlib';
import avro from 'avsc';
import snappy from 'snappyjs';
import { describe, expect, test } from 'vitest';
import { liveEntries, readManifest } from '../../lib/iceberg/transaction/manifest-files.ts';
import { toBytes } from '../../lib/spec/values.ts';
import { fileNamed, lakeWith, tableOf } from '../iceberg/transaction/fixtures.ts';

const exactLong = avro.types.LongType.__with({
  fromBuffer: (bytes) => bytes.readBigInt64LE(),
  toBuffer: (value) => Buffer.from(BigInt64Array.of(BigInt(value)).buffer),
  fromJSON: BigInt,
  toJSON: String,
  isValid: (value) => typeof value === 'bigint' || Number.isInteger(value),
  compare: () => 0,
});
const compile = (schema) => avro.Type.forSchema(schema, { registry: { long: exactLong } });

async function decode(bytes) {
  const decoder = new avro.streams.BlockDecoder({ parseHook: compile });
  let header;
  decoder.on('metadata', (_type, _codec, { meta }) => {
    header = Object.fromEntries(Object.entries(meta).map(([key, value]) => [key, String(value)]));
  });
  const records = await decoder.end(Buffer.from(bytes)).toArray();
  return { header, schema: JSON.parse(header['avro.schema']), records };
}

const CODECS = {
  null: (data) => data,
  deflate: zlib.deflateRawSync,
  zstandard: zlib.zstdCompressSync,
  snappy: (data) =>
    Buffer.concat([snappy.compress(data), Buffer.from(Uint32Array.of(zlib.crc32(data)).buffer).reverse()]),
  bzip2: (data) => data,
};

function encode(schema, records, codec = 'deflate') {
  const codecs = { [codec]: (data, done) => done(null, CODECS[codec](data)) };
  const encoder = new avro.streams.BlockEncoder(schema, { codec, codecs });
  for (const record of records) encoder.write(record);
  return buffer(encoder.end());
}

const fieldNamed = (record, name) => record.fields.find((field) => field.name === name);

describe('what we write', () => {
  test('has the record names, field ids, map marks and headers that Java needs', async () => {
    const lake = await lakeWith(tableOf({ at: 'timestamptz' }, [['at_day', 'at', 'day']]));
    const bound = toBytes('timestamptz', 5n);
    const columns = [{ fieldId: 1, valueCount: 10, nullCount: 0, lowerBound: bound }];
    const snapshot = await lake.commit({ add: [fileNamed('a', { partition: [20000], columns })] });
    const id = snapshot['snapshot-id'];
    expect(id).toBeGreaterThan(2n ** 53n);

    const list = await decode(await lake.store.get(snapshot['manifest-list']));
    expect(list.schema.name).toBe('manifest_file');
    expect(list.header).toMatchObject({ 'snapshot-id': String(id), 'sequence-number': '1', 'format-version': '2' });
    const listIds = [500, 501, 502, 517, 515, 516, 503, 504, 505, 506, 512, 513, 514, 507, 519];
    expect(list.schema.fields.map((field) => field['field-id'])).toEqual(listIds);
    const bytes = await lake.store.get(list.records[0].manifest_path);
    expect(list.records).toMatchObject([
      { added_snapshot_id: id, added_rows_count: 10n, min_sequence_number: 1n, manifest_length: BigInt(bytes.length) },
    ]);

    const { schema, header, records } = await decode(bytes);
    const dataFile = fieldNamed(schema, 'data_file').type;
    expect(schema.name).toBe('manifest_entry');
    expect(header).toMatchObject({
      content: 'data',
      'format-version': '2',
      'partition-spec-id': '0',
      'schema-id': '0',
    });
    expect(JSON.parse(header['partition-spec'])).toEqual(lake.table.metadata['partition-specs'][0].fields);
    const maps = dataFile.fields.filter((field) => field.type[1]?.logicalType === 'map');
    expect(maps.map((map) => [map, ...map.type[1].items.fields].map((field) => field['field-id']))).toEqual([
      [108, 117, 118],
      [109, 119, 120],
      [110, 121, 122],
      [137, 138, 139],
      [125, 126, 127],
      [128, 129, 130],
    ]);
    expect(fieldNamed(dataFile, 'partition').type.fields).toEqual([
      { name: 'at_day', 'field-id': 1000, default: null, type: ['null', { type: 'int', logicalType: 'date' }] },
    ]);
    const file = { partition: { at_day: 20000 }, lower_bounds: [{ key: 1, value: bound }], upper_bounds: null };
    expect(records).toMatchObject([{ status: 1, snapshot_id: id, sequence_number: null, data_file: file }]);
  });

  test('gives partition fields valid and distinct Avro names', async () => {
    const names = ['7up', 'a.b', 'a_x2Eb', 'día', '__proto__'];
    const partitionBy = names.map((name, index) => [name, 'id', `bucket[${index + 5}]`]);
    const lake = await lakeWith(tableOf({ id: 'int' }, partitionBy));
    await lake.commit({ add: [fileNamed('a', { partition: [0, 1, 2, 3, 4] })] });
    const { schema } = await decode(await lake.store.get((await lake.manifests())[0].path));
    const { fields } = fieldNamed(fieldNamed(schema, 'data_file').type, 'partition').type;
    expect(fields.map((field) => field.name)).toEqual(['_7up', 'a_x2Eb', 'a_x2Eb_', 'd_xEDa', '__proto__']);
    expect((await lake.entries())[0].file.partition).toEqual([0, 1, 2, 3, 4]);
  });

  test('keeps and summarises partition values of every type', async () => {
    const bytes = (length, fill) => Buffer.alloc(length, fill);
    const ranges = {
      boolean: [false, true],
      int: [-(2 ** 31), 2 ** 31 - 1],
      long: [-(2n ** 63n), 2n ** 63n - 1n],
      float: [-0, 0],
      double: [-Infinity, 0.1],
      date: [-1, 20000],
      time: [0n, 86_399_999_999n],
      timestamp: [-1n, 253402300799999999n],
      timestamptz: [0n, 1n],
      string: ['\uffff', '🧊'],
      uuid: [bytes(16, 0x7f), bytes(16, 0x80)],
      binary: [bytes(0, 0), bytes(3, 255)],
      'fixed[3]': [bytes(3, 0), bytes(3, 200)],
      'decimal(9, 2)': [-1n, 999_999_999n],
      'decimal(38,10)': [1n - 10n ** 38n, 0n],
    };
    const types = Object.keys(ranges);
    const columns = Object.fromEntries(types.map((type) => [type, type]));
    const partitionBy = types.map((type) => [type, type, 'identity']);
    const lake = await lakeWith(tableOf(columns, partitionBy));
    const tuples = [
      types.map((type) => ranges[type][1]),
      types.map((type) => (type === 'double' ? NaN : null)),
      types.map((type) => ranges[type][0]),
    ];
    await lake.commit({ add: tuples.map((partition, index) => fileNamed(index, { partition })) });
    expect((await lake.entries()).map(({ file }) => file.partition)).toEqual(tuples);
    expect((await lake.manifests())[0].partitions).toEqual(
      types.map((type) => ({
        containsNull: type !== 'double',
        containsNan: type === 'double',
        lowerBound: toBytes(type, ranges[type][0]),
        upperBound: toBytes(type, ranges[type][1]),
      })),
    );
  });

  test('refuses a partition value of the wrong type without quoting it', async () => {
    const lake = await lakeWith(tableOf({ id: 'int' }, [['id', 'id', 'identity']]));
    for (const partition of [['private words'], [], [1, 2]]) {
      await expect(lake.commit({ add: [fileNamed('a', { partition })] })).rejects.toThrow(
        /^The partition values or counts of s3:\/\/lake\/data\/a do not fit partition spec 0$/,
      );
    }
  });
});

describe('what others write', () => {
  const field = (id, name, type) => ({ 'field-id': id, name, type });
  const record = (name, ...fields) => ({ type: 'record', name, fields });
  const COUNT_NAMES = [
    'added_data_files_count',
    'existing_data_files_count',
    'deleted_data_files_count',
    'a',
    'e',
    'd',
  ];

  /** Version 1, with old and made-up field names, another order and a field from the future. */
  async function foreignTable({ dayType = 'int', codec = 'deflate', counts = [1, 0, 1, 3, 0, 4] } = {}) {
    const lake = await lakeWith(tableOf({ at: 'timestamp' }, [['at_day', 'at', 'day']]));
    const dataFile = record(
      'r2',
      field(101, 'file_path', 'string'),
      field(100, 'file_format', 'string'),
      field(102, 'partition', record('r102', field(1000, 'renamed', ['null', dayType]))),
      field(105, 'block_size_in_bytes', 'long'),
      field(103, 'rows', 'long'),
      field(104, 'bytes', 'long'),
    );
    const entry = (status, path, rows) => ({
      status,
      snapshot_id: 42,
      file: {
        file_path: 'parquet',
        file_format: path,
        partition: { renamed: -1 },
        block_size_in_bytes: 9,
        rows,
        bytes: 77,
      },
    });
    const entrySchema = record(
      'e',
      field(0, 'status', 'int'),
      field(1, 'snapshot_id', 'long'),
      field(2, 'file', dataFile),
    );
    const manifest = await encode(entrySchema, [entry(1, 's3://lake/old', 3), entry(2, 's3://lake/gone', 4)], codec);
    const listSchema = record(
      'l',
      field(500, 'manifest_path', 'string'),
      field(501, 'manifest_length', 'long'),
      field(502, 'partition_spec_id', 'int'),
      field(503, 'added_snapshot_id', ['null', 'long']),
      ...[504, 505, 506, 512, 513, 514].map((id, index) => field(id, COUNT_NAMES[index], ['null', 'int'])),
      field(599, 'content', 'string'),
    );
    const listed = {
      manifest_path: 's3://lake/m.avro',
      manifest_length: manifest.length,
      partition_spec_id: 0,
      added_snapshot_id: 42,
      content: 'not the content field',
      ...Object.fromEntries(COUNT_NAMES.map((name, index) => [name, counts[index] ?? null])),
    };
    await lake.store.put('s3://lake/m.avro', manifest);
    await lake.store.put('s3://lake/list.avro', await encode(listSchema, [listed], codec));
    const snapshot = { 'snapshot-id': 42n, 'sequence-number': 0, 'timestamp-ms': 1, summary: { operation: 'append' } };
    await lake.update(
      { action: 'add-snapshot', snapshot: { ...snapshot, 'manifest-list': 's3://lake/list.avro' } },
      { action: 'set-snapshot-ref', 'ref-name': 'main', type: 'branch', 'snapshot-id': 42n },
    );
    return lake;
  }

  test.each([
    { dayType: 'int', codec: 'null' },
    { dayType: { type: 'int', logicalType: 'date' }, codec: 'deflate' },
    { codec: 'snappy' },
    { codec: 'zstandard' },
    { counts: [] },
  ])('is read by field id, and appended to: %j', async (options) => {
    const lake = await foreignTable(options);
    const file = fileNamed('', { path: 's3://lake/old', partition: [-1], recordCount: 3, sizeBytes: 77 });
    const old = { status: 'added', snapshotId: 42n, sequenceNumber: 0, fileSequenceNumber: 0, file };
    expect(await lake.entries()).toEqual([old]);

    const { summary } = await lake.commit({ add: [fileNamed('new', { partition: [5] })] });
    expect(summary).toMatchObject({ 'total-records': '13', 'total-data-files': '2', 'total-files-size': '1077' });
    await lake.commit({ operation: 'replace', forceMerge: true });
    expect(await lake.manifests()).toMatchObject([{ minSequenceNumber: 0, files: { existing: 2, deleted: 0 } }]);
    expect(await lake.entries()).toContainEqual({ ...old, status: 'existing' });
  });

  test('an unknown codec is named', async () => {
    const lake = await foreignTable({ codec: 'bzip2' });
    await expect(lake.manifests()).rejects.toThrow('list s3://lake/list.avro: its Avro codec is bzip2');
  });

  test('a manifest cut short at any byte is an error, never fewer files', async () => {
    const lake = await foreignTable();
    const [manifest] = await lake.manifests();
    const whole = await lake.store.get(manifest.path);
    for (let length = 0; length < whole.length; length++) {
      await lake.store.put(manifest.path, whole.subarray(0, length));
      await expect(readManifest(lake.table, manifest)).rejects.toThrow('Could not read the manifest s3://lake/m.avro');
    }
  });

  test('a missing manifest is an error', async () => {
    const lake = await foreignTable();
    await lake.store.delete(['s3://lake/m.avro']);
    await expect(Array.fromAsync(liveEntries(lake.table, lake.head()))).rejects.toThrow('m.avro does not exist');
  });
});
