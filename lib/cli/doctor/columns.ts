import { defaultOf } from '../../convert/defaults.ts';
import { type NameHistory, nameHistory, nameMatcher, ROOT_ID } from '../../convert/field-names.ts';
import { columnNamed } from '../../log/keys.ts';
import { declaredSchema, declaresColumns, type TableDefinition } from '../../pipeline/table.ts';
import { keyColumnsOf } from '../../pipeline/upsert-key.ts';
import { valueKey } from '../../spec/row-access.ts';
import type { Field, Schema, Type } from '../../spec/schema.ts';
import { canPromote } from '../../spec/types.ts';
import { failed, type Finding, warned } from './finding.ts';

interface Comparison {
  check: string;
  evolve: TableDefinition['evolve'];
  history: NameHistory;
}

/** A field, list element or map part of the table. */
type Part = Pick<Field, 'id' | 'type'>;

/** How the declared columns differ from the table's, where that changes what lands. Former names count, as in ingest. */
export function* compareColumns(definition: TableDefinition, schema: Schema, schemas: Schema[]): Generator<Finding> {
  const check = `table ${definition.name}`;
  const { upsertKey, upsertOrder } = definition;
  const keyColumns = keyColumnsOf(definition, schema);
  if (upsertKey && !keyColumns) {
    yield warned(
      check,
      'It has no identifier fields, so it takes only records with no key.',
      'Set them with another engine, or name the upsertKey.',
    );
  }
  if (upsertOrder !== undefined && !columnNamed(upsertOrder, schema, schemas)) {
    yield failed(check, `It has no column "${upsertOrder}" for the order.`, 'Correct upsertOrder, or add the column.');
  }
  for (const key of keyColumns ?? []) {
    if (!columnNamed(key, schema, schemas)) {
      yield failed(check, `It has no column "${key}" for the upsert key.`, 'Correct upsertKey, or add the column.');
    }
  }
  if (!declaresColumns(definition)) return;
  const comparison = { check, evolve: definition.evolve, history: nameHistory(schemas) };
  yield* compareFields(comparison, declaredSchema(definition).fields, schema.fields, ROOT_ID, '');
}

function* compareFields(
  comparison: Comparison,
  declared: Field[],
  actual: Field[],
  ownerId: number,
  prefix: string,
): Generator<Finding> {
  const { check, evolve, history } = comparison;
  const match = nameMatcher(actual, ownerId, history);
  const matches = declared.map(({ name }) => match(name));
  const filled = new Set(matches.flatMap((found) => ('position' in found ? found.position : [])));
  for (const [position, field] of actual.entries()) {
    if (field.required && field['write-default'] == null && !evolve.makeOptional && !filled.has(position)) {
      const detail = `Its column "${prefix}${field.name}" is required, and the pipeline does not declare it.`;
      yield failed(check, detail, 'Declare and fill the column, or make it optional. Rows without it become errors.');
    }
  }
  for (const [index, found] of matches.entries()) {
    const { name, type } = declared[index]!;
    const [own, wanted] = ['position' in found && actual[found.position], declared[index]!];
    const defaultIn = (field: Field) => defaultOf(field, 'write-default');
    if (own && defaultIn(wanted) !== null && valueKey(defaultIn(own)) !== valueKey(defaultIn(wanted))) {
      const detail = `Its column "${prefix}${name}" does not have the default that the pipeline declares.`;
      yield warned(check, detail, "The table's own holds. Set it with another engine, or make the pipeline agree.");
    }
    if ('position' in found) yield* compareTypes(comparison, type, actual[found.position]!, prefix + name);
    else if (found.kind !== 'unknown' || !evolve.addColumns) {
      const detail = `It has no column "${prefix}${name}", so its values are left out.`;
      const orEvolve = found.kind === 'unknown' ? ', or set evolve: { addColumns: true }' : '';
      yield warned(check, detail, `Add the column to the table${orEvolve}.`);
    }
  }
}

function* compareTypes(
  comparison: Comparison,
  declared: Type,
  { id, type: actual }: Part,
  path: string,
): Generator<Finding> {
  const { check, evolve } = comparison;
  const detail = `Its column "${path}" is ${kindOf(actual)}, and the pipeline declares ${kindOf(declared)}.`;
  if (typeof declared === 'string' && typeof actual === 'string') {
    if (canPromote(declared, actual) || (evolve.widenTypes && canPromote(actual, declared))) return;
    yield warned(check, detail, "Make them agree. The table's type holds, and values that do not fit become errors.");
  } else if (typeof declared === 'string' || typeof actual === 'string' || declared.type !== actual.type) {
    yield failed(check, detail, 'Declare the type that the table has, or write to another table.');
  } else if (declared.type === 'struct' && actual.type === 'struct') {
    yield* compareFields(comparison, declared.fields, actual.fields, id, `${path}.`);
  } else if (declared.type === 'list' && actual.type === 'list') {
    const element = { id: actual['element-id'], type: actual.element };
    yield* compareTypes(comparison, declared.element, element, `${path}.element`);
  } else if (declared.type === 'map' && actual.type === 'map') {
    yield* compareTypes(comparison, declared.key, { id: actual['key-id'], type: actual.key }, `${path}.key`);
    yield* compareTypes(comparison, declared.value, { id: actual['value-id'], type: actual.value }, `${path}.value`);
  }
}

const kindOf = (type: Type) => (typeof type === 'string' ? type : type.type);
