// Files that PyArrow wrote with no field ids, as an import from Hive leaves them.
import { expect, test } from 'vitest';
import { systemHost } from '../../lib/host.ts';
import { definePipeline, json, table } from '../../lib/index.ts';
import { Lake } from '../maintain/fixtures.ts';
import { pyiceberg, spark, uniqueName } from './support/index.ts';
import { openCatalog } from './support/tables.ts';

const IMPORT = `
import io, decimal, pyarrow.parquet as pq
from pyiceberg.manifest import DataFile, DataFileContent, FileFormat
from pyiceberg.typedef import Record
target = load(args["name"])
with target.transaction() as transaction:
    transaction.set_properties({"schema.name-mapping.default": target.schema().name_mapping.model_dump_json()})
    with transaction.update_snapshot().fast_append() as append:
        for n, file in enumerate(args["files"]):
            text = pa.array([bytes.fromhex(file["hex"])]).view(pa.string())
            data = pa.table({
                "id": pa.array([n + 1], pa.int16()), "text": text, "tags": pa.ListArray.from_arrays([0, 1], text),
                "at": pa.array([file["nanos"]], pa.timestamp("ns", "UTC")), "never": pa.nulls(1),
                "price": pa.array([decimal.Decimal("-1.25")], pa.decimal128(9, 2))})
            out = io.BytesIO()
            pq.write_table(data, out, use_deprecated_int96_timestamps=True)
            path = f"{target.location()}/data/imported-{n}.parquet"
            with target.io.new_output(path).create() as stream: stream.write(out.getvalue())
            append.append_data_file(DataFile.from_args(
                content=DataFileContent.DATA, file_path=path, file_format=FileFormat.PARQUET, partition=Record(),
                record_count=1, file_size_in_bytes=len(out.getvalue()), spec_id=0))
`;

test('Spark reads the same bytes after compaction, and a file with INT96 nanoseconds is refused', async () => {
  const name = `${uniqueName('imported')}.t`;
  const columns = {
    id: 'int',
    text: 'string',
    tags: { list: 'string' },
    at: 'timestamptz',
    never: 'int',
    price: 'decimal(20,2)',
  };
  const flow = (values) => values.toTable(table(name, { columns }));
  const lake = Object.assign(new Lake(), { host: systemHost, catalog: openCatalog() });
  lake.deploy(definePipeline({ name: 'p', source: { topics: ['in'], decoder: json() }, flow }));
  await lake.add({ id: 0, text: 'a' });
  const files = [
    { hex: '636166E9', nanos: -2000 },
    { hex: 'EFBBBF61', nanos: 3000 },
  ];
  await pyiceberg.run(IMPORT, { name, files });
  expect((await lake.maintain({ full: true })).tables[0]).toMatchObject({ filesCompacted: 3, filesWritten: 1 });
  const select = 'hex(text) as hex, hex(tags[0]) as tag, int(unix_micros(at) * 1000) as nanos, string(price) as price';
  expect(await spark.sql(`select ${select} from ${name} where id > 0 and text > 'a' order by id`)).toEqual(
    files.map((file) => ({ ...file, tag: file.hex, price: '-1.25' })),
  );

  await pyiceberg.run(IMPORT.replace('imported-', 'finer-'), { name, files: [{ hex: '61', nanos: 1001 }] });
  const { failures, skipped } = await lake.run({ full: true });
  expect([...failures, ...skipped][0].message).toContain('finer-0.parquet: column at holds a value');
});
