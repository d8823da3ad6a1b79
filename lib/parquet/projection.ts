// Matches an Iceberg schema to a file's columns by field id, and turns the Arrow arrays of those columns into values.
import type * as arrow from 'apache-arrow';
import { defaultOf } from '../convert/defaults.ts';
import type { Field, StructType, Value } from '../spec/schema.ts';
import { collectionFields, VARIANT_PARTS } from './file-schema.ts';
import { Physical, Repetition, type SchemaElement } from './format.ts';
import { InexactValueError, isNull, leafDecoder } from './from-arrow.ts';
import { type FileLeaf, type Node, treeOf } from './schema-tree.ts';
import { canReadAs, storedTypeOf } from './stored-type.ts';

/** The JSON of `schema.name-mapping.default`: ids for files that were written without them. */
export type NameMapping = { 'field-id'?: number; names: string[]; fields?: NameMapping }[];

export interface ProjectionOptions {
  nameMapping?: NameMapping;
  /** Values for columns that the file lacks, by field id. */
  constants?: ReadonlyMap<number, Value>;
  /** For rows that will be written again: a value that its type cannot hold, as with nanoseconds, is refused. */
  isExact?: boolean;
}

export interface Projection {
  /** The file's schema with only the wanted columns, and with no annotations, so that values arrive as stored. */
  elements: SchemaElement[];
  leaves: FileLeaf[];
  leavesById: Map<number, FileLeaf>;
  decode: Decoder;
}

type Decoder = (data: arrow.Data) => Value[];

/** Whether a struct is null shows only in its leaves, so one is read even when none is wanted. */
function wantAnyLeaf(node: Node): void {
  node.isWanted = true;
  if (node.children[0] && !node.children.some((child) => child.isWanted)) wantAnyLeaf(node.children[0]);
}

export function project(elements: SchemaElement[], schema: StructType, options: ProjectionOptions): Projection {
  const root = treeOf(elements);
  const hasIds = elements.some((element, index) => index > 0 && element.fieldId !== undefined);
  if (!hasIds && !options.nameMapping) {
    throw new Error('it has no field ids, and the table has no schema.name-mapping.default property');
  }
  const leavesById = new Map<number, FileLeaf>();
  const mappingOf = (id: number, mapping?: NameMapping) => mapping?.find((entry) => entry['field-id'] === id);

  function structDecoder(node: Node, fields: Field[], matches: (Node | undefined)[], mapping?: NameMapping): Decoder {
    const decoders = fields.map((field, position) => {
      const match = matches[position];
      if (match?.element.repetition === Repetition.repeated) throw mismatch(field, 'a repeated field');
      return match && decoderOf(match, field, mappingOf(field.id, mapping)?.fields);
    });
    if (node !== root) wantAnyLeaf(node);
    const constants = fields.map((field) =>
      options.constants?.has(field.id) ? options.constants.get(field.id)! : defaultOf(field, 'initial-default'),
    );
    return (data) => {
      // Known only now: a later field of the schema may want more of the same struct.
      const wanted = new Map(node.children.filter((child) => child.isWanted).map((child, index) => [child, index]));
      const structs: (Value[] | null)[] = [];
      for (let i = 0; i < data.length; i++) structs.push(isNull(data, i) ? null : constants.slice());
      decoders.forEach((decode, position) => {
        if (!decode) return;
        const values = decode(data.children[wanted.get(matches[position]!)!]!);
        for (let i = 0; i < structs.length; i++) {
          const struct = structs[i];
          if (struct) struct[position] = values[i] as Value;
        }
      });
      return structs;
    };
  }

  function fieldsDecoder(node: Node, fields: Field[], mapping?: NameMapping): Decoder {
    const idOf = ({ element }: Node) =>
      element.fieldId ?? mapping?.find((entry) => entry.names.includes(element.name))?.['field-id'];
    const byId = new Map(node.children.map((child) => [idOf(child), child]));
    const matches = fields.map((field) => byId.get(field.id));
    return structDecoder(node, fields, matches, mapping);
  }

  function variantDecoder(node: Node, field: Field): Decoder {
    const parts = VARIANT_PARTS.map((part) => node.children.find(({ element }) => element.name === part));
    if (node.children.some(({ element }) => element.name === 'typed_value')) {
      throw new InexactValueError(`column ${field.name} is a shredded variant, which calve does not read`);
    }
    if (parts.includes(undefined)) throw mismatch(field, storedTypeOf(node.element));
    const fields = VARIANT_PARTS.map((name): Field => ({ id: -1, name, required: true, type: 'binary' }));
    const decode = structDecoder(node, within(field.name, fields), parts);
    // A missing value stands for a null one.
    return (data) => decode(data).map((variant) => ((variant as Value[] | null)?.[1] ? variant : null));
  }

  function decoderOf(node: Node, field: Field, mapping?: NameMapping): Decoder {
    const { id, name, type } = field;
    const stored = storedTypeOf(node.element);
    node.isWanted = true;
    if (type === 'variant' && stored !== 'null') return variantDecoder(node, field);
    if (typeof type === 'string') {
      if (!canReadAs(stored, type)) throw mismatch(field, stored);
      if (stored !== 'null') leavesById.set(id, node);
      return leafDecoder(node.element, { name, type, isExact: options.isExact ?? false });
    }
    if (stored !== type.type || node.children.length === 0) throw mismatch(field, stored);
    if (type.type === 'struct') return fieldsDecoder(node, within(name, type.fields), mapping);

    // Without its annotation, a list or map arrives as a struct that holds one list.
    const repeated = node.children[0];
    if (repeated?.element.repetition !== Repetition.repeated) throw mismatch(field, stored);
    repeated.isWanted = true;
    const fields = within(name, collectionFields(type));
    if (type.type === 'map') {
      return listDecoder(structDecoder(repeated, fields, repeated.children.slice(0, 2), mapping));
    }
    const elementMapping = mappingOf(type['element-id'], mapping)?.fields;
    if (isTwoLevelList(node, repeated)) return listDecoder(decoderOf(repeated, fields[0]!, elementMapping));
    const decodeElements = decoderOf(repeated.children[0]!, fields[0]!, elementMapping);
    return listDecoder((data) => decodeElements(data.children[0]!));
  }

  const decode = fieldsDecoder(root, schema.fields, options.nameMapping);
  const projection: Projection = { elements: [], leaves: [], leavesById, decode };
  collectWanted(root, projection);
  return projection;
}

/** Under their dotted names, for messages. */
function within(parent: string, fields: Field[]): Field[] {
  return fields.map((field) => ({ ...field, name: `${parent}.${field.name}` }));
}

function mismatch({ name, type }: Field, stored: string): Error {
  return new Error(
    `column ${name} is not stored as type ${typeof type === 'string' ? type : type.type}, but as ${stored}`,
  );
}

/** The Parquet spec's rules for lists from before it had three levels. */
function isTwoLevelList(list: Node, repeated: Node): boolean {
  const { name } = repeated.element;
  return repeated.children.length !== 1 || name === 'array' || name === `${list.element.name}_tuple`;
}

function listDecoder(decodeItems: Decoder): Decoder {
  return (wrapper) => {
    const list = wrapper.children[0]!;
    const offsets = list.valueOffsets as Int32Array;
    const items = decodeItems(list.children[0]!);
    const lists: Value[] = [];
    for (let i = 0; i < wrapper.length; i++) {
      lists.push(isNull(wrapper, i) ? null : items.slice(offsets[i], offsets[i + 1]));
    }
    return lists;
  };
}

function collectWanted(node: Node, projection: Projection): void {
  const { name, repetition, physical, length } = node.element;
  if (node.children.length === 0) {
    // INT96 is encoded as 12 plain bytes. Read that way, it cannot overflow Arrow's nanoseconds.
    const stored = physical === Physical.int96 ? { physical: Physical.fixed, length: 12 } : { physical, length };
    const element = { name, repetition, ...stored };
    projection.elements.push(element);
    projection.leaves.push({ index: node.index, path: node.path, element });
    return;
  }
  const wanted = node.children.filter((child) => child.isWanted);
  projection.elements.push({ name, repetition, childCount: wanted.length });
  for (const child of wanted) collectWanted(child, projection);
}
