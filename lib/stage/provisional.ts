// A table that cannot be written as it is must not fail the batch, which other tables share. Its rows are staged in a
// layout of calve's own, and the committer copies them once the table can take them.
import { DataFiles } from '../iceberg/write/data-files.ts';
import type { LayoutNote } from '../log/notes.ts';
import { fileSchemaOf } from '../parquet/file-schema.ts';
import { declaredSchema, declaresColumns, type TableDefinition } from '../pipeline/table.ts';
import type { Schema } from '../spec/schema.ts';
import { highestFieldId } from '../spec/types.ts';
import { ColumnMaker } from './column-maker.ts';

function succeeds(work: () => unknown): boolean {
  try {
    work();
    return true;
  } catch {
    return false;
  }
}

/** The note itself, unless rows cannot be made or written with it. The committer then says why. */
export function stageable(note: LayoutNote, definition: TableDefinition): LayoutNote {
  const { layout } = note;
  if (succeeds(() => [new ColumnMaker(note, definition), new DataFiles(layout)])) return note;
  const fields = layout.schema.fields.filter((field) =>
    succeeds(() => fileSchemaOf({ type: 'struct', fields: [field] })),
  );
  const trimmed = provisional(note, { ...layout.schema, fields });
  if (!declaresColumns(definition) || (fields.length > 0 && succeeds(() => new ColumnMaker(trimmed, definition))))
    return trimmed;
  return { ...provisional(note, declaredSchema(definition)), formerSchemas: [] };
}

export function provisional(note: LayoutNote, schema: Schema): LayoutNote {
  const { location, properties } = note.layout;
  return {
    ...note,
    layout: {
      location,
      schema,
      spec: { 'spec-id': 0, fields: [] },
      sortOrder: { 'order-id': 0, fields: [] },
      properties: Object.fromEntries(Object.entries(properties).filter(([name]) => name.endsWith('.path'))),
    },
    lastColumnId: Math.max(note.lastColumnId, highestFieldId(schema)),
    isProvisional: true,
  };
}
