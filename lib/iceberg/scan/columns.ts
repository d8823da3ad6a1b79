// Finding columns by the names that people type, and reading columns beside those that a caller asked for.
import { type Accessor, accessorOf } from '../../spec/row-access.ts';
import type { Field, StructType } from '../../spec/schema.ts';
import { findField, isPrimitive } from '../../spec/types.ts';

/** The options of a scan are wrong. The message names which, and how. */
export class ScanError extends Error {
  override name = 'ScanError';
}

const MAX_LISTED_COLUMNS = 40;

/** Every field that structs alone lead to, under its dotted name. Outer fields come first. */
function reachableFields({ fields }: StructType, prefix = '', isRequired = true): Field[] {
  const own = fields.map((field) => ({ ...field, name: prefix + field.name, required: isRequired && field.required }));
  const inner = own.flatMap(({ name, type, required }) =>
    !isPrimitive(type) && type.type === 'struct' ? reachableFields(type, `${name}.`, required) : [],
  );
  return [...own, ...inner];
}

/** A field under its dotted name. Letter case counts only where it tells two columns apart. */
export function columnNamed(schema: StructType, name: string): Field {
  const fields = reachableFields(schema);
  const exact = fields.find((field) => field.name === name);
  if (exact) return exact;
  const [first, second] = fields.filter((field) => field.name.toLowerCase() === name.toLowerCase());
  if (first && second) throw new ScanError(`Column "${name}" may mean "${first.name}" or "${second.name}"`);
  if (first) return first;
  const names = fields.slice(0, MAX_LISTED_COLUMNS).map((field) => field.name);
  const more = fields.length > names.length ? ', …' : '';
  throw new ScanError(`There is no column "${name}". The columns are ${names.join(', ')}${more}`);
}

/** A schema to read with. It grows at its end, so that the first fields stay the ones that it started with. */
export class ReadSchema implements StructType {
  readonly type = 'struct';
  readonly fields: Field[];
  readonly #sources: readonly StructType[];

  /** Added fields take their type from the first of `sources` that has them. */
  constructor(fields: readonly Field[], sources: readonly StructType[]) {
    this.fields = [...fields];
    this.#sources = sources;
  }

  include(fieldId: number): Accessor {
    const present = findField(this, fieldId);
    if (present && isPrimitive(present.field.type)) return accessorOf(present.positions);
    for (const source of this.#sources) {
      const found = findField(source, fieldId);
      if (!found) continue;
      // A struct that was added for one of its fields lacks the others.
      if (present?.field.type === found.field.type) return accessorOf(present.positions);
      this.fields.push(onlyPath(source, found.positions));
      return accessorOf([this.fields.length - 1, ...found.positions.slice(1).fill(0)]);
    }
    throw new Error(`No schema of the table has a column with id ${fieldId}`);
  }
}

function onlyPath(struct: StructType, [position = 0, ...rest]: number[]): Field {
  const field = struct.fields[position]!;
  if (rest.length === 0) return field;
  return { ...field, type: { type: 'struct', fields: [onlyPath(field.type as StructType, rest)] } };
}
