import { faultInNames } from '../../convert/column-names.ts';
import { isStorable, levelWithin, TOO_DEEP } from '../../convert/nesting.ts';
import { collectionFields, fileSchemaOf } from '../../parquet/file-schema.ts';
import type { Schema, Type } from '../../spec/schema.ts';
import { failed, type Finding, warned } from './finding.ts';

/** Columns that an earlier release or another engine gave a table, and that calve would not add. */
export function* checkSchema(table: string, schema: Schema): Generator<Finding> {
  const check = `table ${table}`;
  for (const { name } of schema.fields.filter(({ type }) => !isWhollyStorable(type, 1))) {
    const mend =
      'Records with a value that deep become error rows. Drop the column with another engine if it is not needed.';
    yield warned(check, `Part of its column "${name}" cannot be written: ${TOO_DEEP}.`, mend);
  }
  try {
    fileSchemaOf(schema);
  } catch (error) {
    yield failed(check, error, 'Drop the column with another engine, or write to another table.');
  }
  const fault = faultInNames(schema);
  if (fault) {
    const mend = 'Rename the column with another engine. calve goes on filling it from its old name.';
    yield warned(check, `Some engines cannot read it: ${fault}.`, mend);
  }
}

function isWhollyStorable(type: Type, level: number): boolean {
  if (typeof type === 'string') return isStorable(type, level);
  const fields = type.type === 'struct' ? type.fields : collectionFields(type);
  return fields.every((field) => isWhollyStorable(field.type, levelWithin(type.type, level)));
}
