import { expect, test } from 'vitest';
import { parseJson, stringifyJson } from '../../lib/spec/json.ts';
import { metadataToJson, normaliseMetadata } from '../../lib/spec/metadata-json.ts';
import { ancestorsOf, assertWritable, branchHead, layoutOf, metadataFolder } from '../../lib/spec/table.ts';

const COMMON = '"location":"s3://b/t/","last-updated-ms":1,"last-column-id":1';
const SCHEMA = '"type":"struct","fields":[{"id":1,"name":"x","required":true,"type":"int"}]';
const version2 = (extra) =>
  normaliseMetadata(
    parseJson(`{"format-version":2,"table-uuid":"u",${COMMON},"last-sequence-number":2,"current-schema-id":0,
      "schemas":[{"schema-id":0,${SCHEMA}}],"default-spec-id":0,"partition-specs":[{"spec-id":0,"fields":[]}]${extra}}`),
  );

test('JSON keeps all 64 bits in both directions, and leaves other values alone', () => {
  const text = '{"a":9007199254740993,"b":[-9223372036854775808,7,1.5,1e+300],"c":"9007199254740993"}';
  expect(parseJson(text)).toEqual({ a: 9007199254740993n, b: [-(2n ** 63n), 7, 1.5, 1e300], c: '9007199254740993' });
  expect(stringifyJson(parseJson(text))).toBe(text);
});

test.each(['', ',"current-snapshot-id":null', ',"current-snapshot-id":-1'])('no snapshot is spelled "%s"', (extra) => {
  const metadata = version2(extra);
  expect(metadata['current-snapshot-id']).toBeUndefined();
  expect(branchHead(metadata, 'main')).toBeUndefined();
  expect(metadata.snapshots).toEqual([]);
});

test('snapshot ids are exact whether small or above 2^53, and main follows from the current one', () => {
  const metadata = version2(`,"current-snapshot-id":9007199254740993,"later-addition":{"id":9007199254740995},
    "snapshots":[{"snapshot-id":7,"parent-snapshot-id":6},{"snapshot-id":9007199254740992},
      {"snapshot-id":9007199254740993,"parent-snapshot-id":7}]`);
  const history = ancestorsOf(metadata, branchHead(metadata, 'main'));
  expect(history.map((snapshot) => snapshot['snapshot-id'])).toEqual([9007199254740993n, 7n]);
  expect(metadataToJson(metadata)).toContain('"main":{"snapshot-id":9007199254740993,"type":"branch"}');
  expect(metadataToJson(metadata)).toContain('"later-addition":{"id":9007199254740995}');
});

test('a branch may be named like a property of every object', () => {
  const metadata = version2(',"snapshots":[{"snapshot-id":7}],"refs":{"__proto__":{"snapshot-id":7,"type":"branch"}}');
  expect(branchHead(metadata, '__proto__')['snapshot-id']).toBe(7n);
  expect(branchHead(metadata, 'constructor')).toBeUndefined();
});

test('a history that loops ends', () => {
  const metadata = version2(',"snapshots":[{"snapshot-id":7,"parent-snapshot-id":7}]');
  expect(ancestorsOf(metadata, metadata.snapshots[0])).toHaveLength(1);
});

test('version 1 metadata is readable, and refused for writing', () => {
  const spec = '"partition-spec":[{"name":"x","transform":"identity","source-id":1}]';
  const metadata = normaliseMetadata(parseJson(`{"format-version":1,${COMMON},"schema":{${SCHEMA}},${spec}}`));
  expect(layoutOf(metadata)).toMatchObject({ schema: { 'schema-id': 0 }, spec: { fields: [{ 'field-id': 1000 }] } });
  expect(() => assertWritable('db.t', metadata)).toThrow(
    expect.objectContaining({ reason: 'unsupported-format', message: expect.stringContaining('format version 1') }),
  );
  expect(() => assertWritable('db.t', { ...metadata, 'format-version': 4 })).toThrow('format version 4');
  const properties = { 'encryption.key-id': 'k' };
  expect(() => assertWritable('db.t', { ...metadata, 'format-version': 3, properties })).toThrow('is encrypted');
});

test('incomplete metadata names what it lacks', () => {
  expect(() => normaliseMetadata(parseJson(`{"format-version":2,${COMMON}}`))).toThrow('lacks "partition-specs"');
});

test('the metadata folder follows write.metadata.path', () => {
  expect(metadataFolder(version2(''))).toBe('s3://b/t/metadata');
  expect(metadataFolder(version2(',"properties":{"write.metadata.path":"s3://m/x/"}'))).toBe('s3://m/x');
});
