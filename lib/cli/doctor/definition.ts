import { DefinitionError } from '../../errors.ts';
import { partitionSpecOf, sortOrderOf, termOf } from '../../pipeline/table-terms.ts';
import { declaredSchema, formatVersionOf, type TableDefinition } from '../../pipeline/table.ts';
import type { PartitionField, SortField, TableMetadata } from '../../spec/metadata.ts';
import type { StructType } from '../../spec/schema.ts';
import { layoutOf } from '../../spec/table.ts';
import { isPrimitive, needOfVersion3 } from '../../spec/types.ts';
import { compareColumns } from './columns.ts';
import { failed, type Finding, warned } from './finding.ts';

const MEND = "The table's own holds. Alter it with another engine, or make the pipeline agree.";
const UPGRADE =
  "Set its 'format-version' property to 3 with another engine. Otherwise the column's first value stops it.";

/** What the definition says and the existing table does not follow. What it leaves unsaid is no difference. */
export function* compareDefinition(definition: TableDefinition, metadata: TableMetadata): Generator<Finding> {
  const { schema, spec, sortOrder } = layoutOf(metadata);
  const { properties } = metadata;
  const check = `table ${definition.name}`;
  yield* compareColumns(definition, schema, metadata.schemas);

  const paths = pathsById(schema);
  const term = (field: PartitionField | SortField) => termOf(field.transform, paths.get(field['source-id']) ?? '?');
  const sortTerm = (field: SortField) => `${term(field)} ${field.direction} ${field['null-order'].replace('-', ' ')}`;
  const layouts = [
    ['partitionBy', spec.fields.map(term), () => partitionSpecOf(definition.partitionBy, schema).fields.map(term)],
    ['sortBy', sortOrder.fields.map(sortTerm), () => sortOrderOf(definition.sortBy, schema).fields.map(sortTerm)],
  ] as const;
  for (const [option, actual, declared] of layouts) {
    if (definition[option].length === 0 || resolved(declared)?.join() === actual.join()) continue;
    const detail = `Its ${option} is [${actual.join(', ')}], and the pipeline declares [${definition[option].join(', ')}].`;
    yield warned(check, detail, MEND);
  }
  if (formatVersionOf(definition) > metadata['format-version']) {
    const need = definition.evolve.addColumns && needOfVersion3(declaredSchema(definition));
    yield need
      ? failed(check, `It has format version 2, and the pipeline's ${need}.`, UPGRADE)
      : warned(check, 'It has format version 2, and the pipeline declares 3.', MEND);
  }
  for (const [name, value] of Object.entries(definition.properties)) {
    if (name === 'format-version' || properties[name] === value) continue;
    yield warned(check, `Its ${name} is ${properties[name] ?? 'unset'}, and the pipeline declares ${value}.`, MEND);
  }
}

/** Undefined if the terms do not fit the table's columns. */
function resolved(terms: () => string[]): string[] | undefined {
  try {
    return terms();
  } catch (error) {
    if (error instanceof DefinitionError) return undefined;
    throw error;
  }
}

function pathsById({ fields }: StructType, prefix = '', paths = new Map<number, string>()): Map<number, string> {
  for (const { id, name, type } of fields) {
    paths.set(id, prefix + name);
    if (!isPrimitive(type) && type.type === 'struct') pathsById(type, `${prefix}${name}.`, paths);
  }
  return paths;
}
