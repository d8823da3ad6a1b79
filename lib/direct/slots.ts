// What each field of a record is for, when the record goes from bytes straight to columns. Only a field that is spelled
// exactly as its column has a slot. Whatever else a name could mean is left to the ordinary way.
import type { Column, Columns, EpochUnit } from '../convert/columns.ts';
import { defaultOf } from '../convert/defaults.ts';
import { declaredByPosition, type NameHistory, nameMatcher, type NameMatch } from '../convert/field-names.ts';
import { type PrimitiveConverter, primitiveConverter } from '../convert/primitive.ts';
import type { ZoneOffsets } from '../convert/time-zone.ts';
import { flatBytes } from '../convert/weight.ts';
import type { FieldBuilder } from '../parquet/batch-builder.ts';
import type { LeafBuilder } from '../parquet/leaf-builder.ts';
import type { Field, PrimitiveType, Value } from '../spec/schema.ts';
import { type Token, tokenOf } from './json-text.ts';
import { MAX_DIRECT_BYTES, NOT_DIRECT } from './refusal.ts';

const MAX_UNKNOWN_NAMES = 1024;
const MAX_NAME_CHARS = 256;

/** What the slots of one layout share. */
export class Terms {
  readonly history: NameHistory;
  readonly zone: ZoneOffsets;
  /** False where a field with no column might change the table. */
  readonly skipsUnknown: boolean;
  /** Of the record being read: the dotted names of its fields with no column, and what its lists take. */
  readonly unknown: string[] = [];
  itemBytes = 0;

  constructor(history: NameHistory, zone: ZoneOffsets, skipsUnknown: boolean) {
    this.history = history;
    this.zone = zone;
    this.skipsUnknown = skipsUnknown;
  }
}

/** A column, or the elements of a list. */
export class Slot {
  readonly builder: FieldBuilder;
  readonly leaf: LeafBuilder | undefined;
  readonly type: PrimitiveType | undefined;
  readonly epochUnit: EpochUnit | undefined;
  readonly convert: PrimitiveConverter | undefined;
  readonly struct: StructSlot | undefined;
  readonly element: Slot | undefined;
  readonly #terms: Terms;
  readonly #flatBytes: number;

  constructor(builder: FieldBuilder, declared: Column | undefined, terms: Terms) {
    const { id, name, type } = builder.column;
    const options = typeof declared === 'object' ? declared : {};
    this.builder = builder;
    this.leaf = builder.leaf;
    this.#terms = terms;
    this.#flatBytes = flatBytes(type);
    if (typeof type === 'string') {
      this.type = type;
      this.epochUnit = 'epochUnit' in options ? (options.epochUnit as EpochUnit) : undefined;
      this.convert = primitiveConverter(type, name, this.epochUnit, terms.zone);
    } else if (type.type === 'struct') {
      const columns = 'struct' in options ? (options.struct as Columns) : undefined;
      this.struct = new StructSlot({ id, name, fields: type.fields, builders: builder.children, columns }, terms);
    } else if (type.type === 'list') {
      this.element = new Slot(builder.children[0]!, 'list' in options ? (options.list as Column) : undefined, terms);
    }
  }

  addNull(repetition: number): void {
    if (this.builder.column.required) throw NOT_DIRECT;
    this.builder.addNull(repetition);
  }

  /** Of an element, before each is added. Gives its repetition. */
  nextItem(index: number, repetitionOfList: number): number {
    if ((this.#terms.itemBytes += this.#flatBytes) > MAX_DIRECT_BYTES) throw NOT_DIRECT;
    return index === 0 ? repetitionOfList : this.builder.column.repetition;
  }
}

/** A field of a record. Without a slot, it has no column. */
export class Member {
  readonly slot: Slot | undefined;
  readonly dottedName: string;
  /** The number of the last of its struct's values that had it. */
  seenIn = 0;
  /** For JSON: its name as that writes it, with the colon, and the member that came after it last time. */
  readonly json: Token;
  next: Member | undefined;

  constructor(key: string, dottedName: string, slot: Slot | undefined) {
    this.slot = slot;
    this.dottedName = dottedName;
    this.json = tokenOf(`${JSON.stringify(key)}:`);
  }
}

export interface Struct {
  id: number;
  /** Empty for the table's own. */
  name: string;
  fields: readonly Field[];
  /** Of the columns that a record's value fills. */
  builders: FieldBuilder[];
  columns: Columns | undefined;
  /** Whether the ordinary way would spell the key otherwise. */
  respells?: (key: string) => boolean;
}

/** For each of its values: `begin`, `see` for each field, and `end`. */
export class StructSlot {
  /** The member that came first last time. */
  next: Member | undefined;
  readonly #struct: Struct;
  readonly #terms: Terms;
  readonly #match: (key: string) => NameMatch;
  readonly #declared: Column[];
  readonly #builders: Map<number, FieldBuilder>;
  readonly #members = new Map<string, Member | undefined>();
  /** The columns that need a value, have a default, or whose null takes levels. Without a member, they have never been seen. */
  readonly #watched: { builder: FieldBuilder; member: Member | undefined; fallback: Value }[];
  #valueCount = 0;
  #knownCount = 0;
  #unknownCount = 0;

  constructor(struct: Struct, terms: Terms) {
    const { id, fields, builders, columns } = struct;
    this.#struct = struct;
    this.#terms = terms;
    this.#match = nameMatcher(fields, id, terms.history);
    this.#declared = declaredByPosition(columns, this.#match);
    this.#builders = new Map(builders.map((builder) => [builder.column.position, builder]));
    this.#watched = builders
      .map((builder) => ({
        builder,
        member: undefined,
        fallback: defaultOf(fields[builder.column.position]!, 'write-default'),
      }))
      .filter(({ builder: { column }, fallback }) => column.required || column.definition > 1 || fallback !== null);
  }

  /** Undefined if a record that has it must go the ordinary way. */
  member(key: string): Member | undefined {
    if (this.#members.has(key)) return this.#members.get(key);
    const { fields, name, respells } = this.#struct;
    if (key.length > MAX_NAME_CHARS || this.#members.size >= fields.length + MAX_UNKNOWN_NAMES) return undefined;
    const match = this.#match(key);
    const position = 'position' in match ? match.position : -1;
    const builder = fields[position]?.name === key ? this.#builders.get(position) : undefined;
    const isUnknown = this.#terms.skipsUnknown && (match.kind === 'unknown' || match.kind === 'dropped');
    const slot = builder && new Slot(builder, this.#declared[position], this.#terms);
    const isPlain = (slot ?? isUnknown) && !respells?.(key);
    const member = isPlain ? new Member(key, name === '' ? key : `${name}.${key}`, slot) : undefined;
    const watched = this.#watched.find((each) => each.builder === builder);
    if (watched) watched.member = member;
    this.#members.set(key, member);
    return member;
  }

  begin(): void {
    this.#valueCount++;
    this.#knownCount = this.#unknownCount = 0;
  }

  see(member: Member): void {
    if (member.seenIn === this.#valueCount) throw NOT_DIRECT;
    member.seenIn = this.#valueCount;
    if (member.slot) this.#knownCount++;
    else {
      this.#unknownCount++;
      this.#terms.unknown.push(member.dottedName);
    }
  }

  end(repetition: number): void {
    if (this.#knownCount === 0 && this.#unknownCount > 0 && this.#struct.name === '') throw NOT_DIRECT;
    for (const { builder, member, fallback } of this.#watched) {
      if (member?.seenIn === this.#valueCount) continue;
      if (builder.column.required && fallback === null) throw NOT_DIRECT;
      builder.add(fallback, repetition);
    }
  }
}
