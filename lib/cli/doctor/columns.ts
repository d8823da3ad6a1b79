import { declaredSchema, declaresColumns, type TableDefinition } from '../../pipeline/table.ts';
import type { Field, Type } from '../../spec/schema.ts';
import { canPromote } from '../../spec/types.ts';
import { failed, type Finding, warned } from './finding.ts';

/** How the declared columns differ from the table's, where that changes what lands. */
export function* compareColumns(definition: TableDefinition, actual: Field[]): Generator<Finding> {
  const check = `table ${definition.name}`;
  for (const key of definition.upsertKey ?? []) {
    if (!actual.some(({ name }) => name === key)) {
      yield failed(check, `It has no column "${key}" for the upsert key.`, 'Correct upsertKey, or add the column.');
    }
  }
  if (declaresColumns(definition)) yield* compareFields(definition, declaredSchema(definition).fields, actual, '');
}

function* compareFields(
  definition: TableDefinition,
  declared: Field[],
  actual: Field[],
  prefix: string,
): Generator<Finding> {
  const { evolve } = definition;
  const check = `table ${definition.name}`;
  const sameName = (field: Field) => (other: Field) => other.name.toLowerCase() === field.name.toLowerCase();
  for (const field of actual) {
    if (field.required && !evolve.makeOptional && !declared.some(sameName(field))) {
      const detail = `Its column "${prefix}${field.name}" is required, and the pipeline does not declare it.`;
      yield failed(check, detail, 'Declare and fill the column, or make it optional. Rows without it become errors.');
    }
  }
  for (const field of declared) {
    const path = prefix + field.name;
    const column = actual.find(({ name }) => name === field.name) ?? actual.find(sameName(field));
    if (!column) {
      if (evolve.addColumns) continue;
      const detail = `It has no column "${path}". Unless that was renamed, its values are left out.`;
      yield warned(check, detail, 'Add the column to the table, or set evolve: { addColumns: true }.');
    } else yield* compareTypes(definition, field.type, column.type, path);
  }
}

function* compareTypes(definition: TableDefinition, declared: Type, actual: Type, path: string): Generator<Finding> {
  const check = `table ${definition.name}`;
  const detail = `Its column "${path}" is ${kindOf(actual)}, and the pipeline declares ${kindOf(declared)}.`;
  if (typeof declared === 'string' && typeof actual === 'string') {
    if (canPromote(declared, actual) || (definition.evolve.widenTypes && canPromote(actual, declared))) return;
    yield warned(check, detail, "Make them agree. The table's type holds, and values that do not fit become errors.");
  } else if (typeof declared === 'string' || typeof actual === 'string' || declared.type !== actual.type) {
    yield failed(check, detail, 'Declare the type that the table has, or write to another table.');
  } else if (declared.type === 'struct' && actual.type === 'struct') {
    yield* compareFields(definition, declared.fields, actual.fields, `${path}.`);
  } else if (declared.type === 'list' && actual.type === 'list') {
    yield* compareTypes(definition, declared.element, actual.element, `${path}.element`);
  } else if (declared.type === 'map' && actual.type === 'map') {
    yield* compareTypes(definition, declared.key, actual.key, `${path}.key`);
    yield* compareTypes(definition, declared.value, actual.value, `${path}.value`);
  }
}

const kindOf = (type: Type) => (typeof type === 'string' ? type : type.type);
