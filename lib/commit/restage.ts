// Carries out what `calve recover` wrote into the cursor. Staged files that were made for a former table, or that
// hold rows which the table already has, are copied as far as they are wanted. The originals are left alone.
import { rowConverter } from '../convert/row.ts';
import { reportedMessageOf } from '../errors.ts';
import { randomId } from '../host.ts';
import type { Table } from '../iceberg/catalog/catalog.ts';
import { toPlain } from '../iceberg/scan/plain.ts';
import { readRows } from '../iceberg/scan/read-file.ts';
import { writeDataFiles } from '../iceberg/write/data-files.ts';
import type { Cursor } from '../log/cursor.ts';
import type { StagedFile } from '../log/entry.ts';
import { decodeOffsets, encodeOffsets } from '../log/offsets.ts';
import { saveRewrites, type Rewrite } from '../log/rewrites.ts';
import { fromStoredFile, toStoredFile } from '../log/stored-file.ts';
import type { Target } from '../pipeline/target.ts';
import type { Ports } from '../ports.ts';
import type { Row, Schema } from '../spec/schema.ts';
import { layoutOf } from '../spec/table.ts';
import type { Taken } from './backlog.ts';

export async function applyRecovery(ports: Ports, target: Target, table: Table, cursor: Cursor, taken: Taken[]) {
  if (!cursor.formerTables && !cursor.landedThrough) return taken;
  const notes = await ports.log.layoutNotes(target);
  const rewrites: Rewrite[] = [];
  const recovered: Taken[] = [];
  for (const { chain, entry, write } of taken) {
    const fate = cursor.formerTables?.[write.tableUuid];
    const landedThrough = fate === 'skip' ? Infinity : (cursor.landedThrough?.[chain] ?? -1);
    const formerSchema = fate && notes.find((note) => note.tableUuid === write.tableUuid)?.layout.schema;
    const files: StagedFile[] = [];
    for (const staged of write.files) {
      const offsets = decodeOffsets(staged.offsets);
      const wanted = offsets.flatMap((offset, row) => (offset > landedThrough ? row : []));
      if (!fate && wanted.length === offsets.length) {
        files.push(staged);
        continue;
      }
      if (fate && !formerSchema && wanted.length > 0) throw cannotCopy(staged, 'the log has no note of its schema');
      const copies = wanted.length > 0 ? await copyRows(ports, table, staged, wanted, formerSchema) : [];
      files.push(...copies);
      rewrites.push({
        branch: target.branch,
        inputs: [{ path: staged.file.path }],
        outputs: copies.map(({ file }) => file.path),
      });
    }
    const deletes = write.upsert?.deletes.filter(([, , offset]) => offset > landedThrough) ?? [];
    recovered.push({ chain, entry, write: { ...write, files, upsert: write.upsert && { ...write.upsert, deletes } } });
  }
  if (rewrites.length > 0) await saveRewrites(table, ports.host, rewrites);
  return recovered;
}

/** Columns are matched by name, since a new table's ids have nothing to do with the former one's. */
async function copyRows(
  { host }: Ports,
  table: Table,
  staged: StagedFile,
  wanted: number[],
  formerSchema: Schema | undefined,
) {
  const layout = layoutOf(table.metadata);
  const from = formerSchema ?? layout.schema;
  const converter = rowConverter({ schema: layout.schema, formerSchemas: [] });
  let rows: Row[] = [];
  try {
    for await (const batch of readRows(table.store, fromStoredFile(staged.file), from)) rows = rows.concat(batch);
    rows = wanted.map((row) => (formerSchema ? converter.convert(toPlain(from, rows[row]!)) : rows[row]!));
  } catch (error) {
    throw cannotCopy(staged, reportedMessageOf(error));
  }
  const offsets = decodeOffsets(staged.offsets);
  return (await writeDataFiles(table.store, layout, rows, `recovered-${randomId(host)}`)).map(
    ({ file, rowIndexes }) => {
      const sources = rowIndexes.map((row) => wanted[row]!);
      return {
        file: toStoredFile(file),
        offsets: encodeOffsets(sources.map((row) => offsets[row]!)),
        keys: staged.keys && sources.map((row) => staged.keys![row]!),
      };
    },
  );
}

function cannotCopy({ file }: StagedFile, cause: string): Error {
  return new Error(
    `The rows of ${file.path} cannot be copied: ${cause}. If that lasts, "calve recover --keep none" gives them up.`,
  );
}
