// The names that a new column can have, so that every engine still reads the table.
import type { Type } from '../spec/schema.ts';

const NAME_CHARS = 255;

/** Iceberg's metadata columns and PyArrow's. Spark or PyIceberg cannot read a table that has one at the top. */
const RESERVED = new Set([
  ...['_file', '_pos', '_deleted', '_spec_id', '_partition', '_row_id', '_last_updated_sequence_number'],
  ...['__filename', '__fragment_index', '__batch_index', '__last_in_fragment'],
]);

/** The name of the top-level column that takes a key's values. */
export function unreserved(key: string): string {
  return RESERVED.has(key.toLowerCase()) ? `${key}_` : key;
}

export function faultInName(name: string): string | undefined {
  if (name.trim() === '') return 'its name is blank';
  if (name.length > NAME_CHARS) return `its name is longer than ${NAME_CHARS} characters`;
  if (!name.isWellFormed() || name.includes('\0')) return 'its name is not valid text';
  return undefined;
}

/** The same for names that any engine takes for one. Java compares upper case too, where `ſ` is `s`. */
function looseFold(name: string): string {
  const throughUpperCase = (letter: string) => {
    const upper = letter.toUpperCase();
    return upper.length === letter.length ? upper.toLowerCase() : letter;
  };
  return name
    .toLowerCase()
    .replace(/\P{ASCII}/gu, throughUpperCase)
    .replace(/i\u0307+/g, 'i');
}

/** A place in a schema. Iceberg also knows it by a short name, without the `element` or `value` before a struct. */
export interface DottedName {
  full: string;
  short: string;
}

export function nameWithin(parent: DottedName | undefined, name: string, isSkipped = false): DottedName {
  if (!parent) return { full: name, short: name };
  return { full: `${parent.full}.${name}`, short: isSkipped ? parent.short : `${parent.short}.${name}` };
}

/** Iceberg indexes fields by dotted name, in any letter case, so `a.b` cannot stand beside an `A` that holds a `b`. */
export class TakenNames {
  readonly #full = new Set<string>();
  readonly #spellings = new Map<string, string>();

  has({ full, short }: DottedName): boolean {
    const isSpeltOtherwise = (name: string) => (this.#spellings.get(looseFold(name)) ?? name) !== name;
    return this.#full.has(looseFold(full)) || isSpeltOtherwise(full) || isSpeltOtherwise(short);
  }

  /** Gives what takes the name back. */
  add({ full, short }: DottedName): () => void {
    const added = [full, short].filter((name) => !this.#spellings.has(looseFold(name)));
    for (const name of added) this.#spellings.set(looseFold(name), name);
    this.#full.add(looseFold(full));
    return () => {
      for (const name of added) this.#spellings.delete(looseFold(name));
      this.#full.delete(looseFold(full));
    };
  }
}

/** Of every field, list element, map key and map value. */
export function dottedNamesOf(type: Type, parent?: DottedName): DottedName[] {
  if (typeof type === 'string') return [];
  const named = (name: string, inner: Type, mayBeSkipped = false): DottedName[] => {
    const own = nameWithin(parent, name, mayBeSkipped && typeof inner === 'object' && inner.type === 'struct');
    return [own, ...dottedNamesOf(inner, own)];
  };
  if (type.type === 'struct') return type.fields.flatMap((field) => named(field.name, field.type));
  if (type.type === 'list') return named('element', type.element, true);
  return [...named('key', type.key), ...named('value', type.value, true)];
}

/** Why engines could not read a table with these fields, if they could not. */
export function faultInNames(struct: Type): string | undefined {
  const taken = new TakenNames();
  for (const name of dottedNamesOf(struct)) {
    if (unreserved(name.full) !== name.full) {
      return `the column name "${name.full}" is one that engines keep for themselves. Call it "${unreserved(name.full)}"`;
    }
    if (taken.has(name)) return `engines cannot tell the column "${name.full}" from another. Rename it`;
    taken.add(name);
  }
  return undefined;
}
