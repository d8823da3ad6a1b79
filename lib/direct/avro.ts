// Reads an Avro record into columns, by a function made once for each field of its schema.
import { isUtf8 } from 'node:buffer';
import { AvroCursor } from '../decode/avro-cursor.ts';
import type { AvroType } from '../decode/avro-types.ts';
import type { LeafBuilder } from '../parquet/leaf-builder.ts';
import { NOT_DIRECT } from './refusal.ts';
import type { Slot, StructSlot } from './slots.ts';

type Fill = (cursor: AvroCursor, repetition: number) => void;

/** Below this, a loop is faster than a call into Node. */
const NATIVE_COPY_BYTES = 64;

const refuse: Fill = () => {
  throw NOT_DIRECT;
};

/** If the result throws, part of a row may have been added. */
export function avroReaderFor(type: AvroType, root: StructSlot): (payload: Buffer, start: number) => void {
  const fill = type.fields ? recordFill(type, root) : refuse;
  return (payload, start) => {
    const cursor = new AvroCursor(payload, start);
    fill(cursor, 0);
    if (cursor.position < payload.length) throw NOT_DIRECT;
  };
}

function recordFill({ fields }: AvroType, struct: StructSlot): Fill {
  const steps = fields!.map(({ name, type }) => {
    const member = struct.member(name);
    const skip: Fill = (cursor) => void type.read(cursor);
    return member && { member, fill: member.slot ? fillOf(type, member.slot) : skip };
  });
  if (!steps.every((step) => step !== undefined)) return refuse;
  return (cursor, repetition) => {
    const start = cursor.position;
    cursor.enter();
    struct.begin();
    for (const { member, fill } of steps) {
      struct.see(member);
      fill(cursor, repetition);
    }
    struct.end(repetition);
    cursor.leave();
    if (cursor.position === start) cursor.countEmpty();
  };
}

function fillOf(type: AvroType, slot: Slot): Fill {
  const { leaf, convert } = slot;
  if (type.branches) {
    const fills = type.branches.map((branch) => fillOf(branch, slot));
    return (cursor, repetition) => (fills[cursor.int()] ?? refuse)(cursor, repetition);
  }
  if (type.isNullable) return (_, repetition) => slot.addNull(repetition);
  if (type.fields) return slot.struct ? recordFill(type, slot.struct) : refuse;
  if (type.items) return slot.element ? listFill(type.items, slot, slot.element) : refuse;
  if (!leaf || !convert) return refuse;
  if (type.isString && slot.type === 'string') return (cursor, repetition) => copyText(cursor, leaf, repetition);
  const { microsPerTick } = type;
  if (microsPerTick && (slot.type === 'timestamptz' || slot.type === 'timestamp')) {
    return (cursor, repetition) => {
      const micros = Number(cursor.long()) * microsPerTick;
      if (!Number.isSafeInteger(micros)) throw NOT_DIRECT;
      leaf.addInteger(micros, repetition);
    };
  }
  return (cursor, repetition) => leaf.add(convert(type.read(cursor)), repetition);
}

function listFill(items: AvroType, list: Slot, element: Slot): Fill {
  const fill = fillOf(items, element);
  return (cursor, repetition) => {
    let index = 0;
    cursor.items(() => fill(cursor, element.nextItem(index++, repetition)));
    if (index === 0) list.builder.addEmpty(repetition);
  };
}

function copyText(cursor: AvroCursor, leaf: LeafBuilder, repetition: number): void {
  const { payload } = cursor;
  const length = cursor.int();
  const from = cursor.advance(length);
  const to = leaf.open(length);
  const { bytes } = leaf;
  let allBits = 0;
  if (length >= NATIVE_COPY_BYTES) payload.copy(bytes, to, from, from + length);
  else for (let i = 0; i < length; i++) allBits |= bytes[to + i] = payload[from + i]!;
  const isAscii = length < NATIVE_COPY_BYTES && allBits < 0x80;
  if (!isAscii && !isUtf8(payload.subarray(from, from + length))) throw NOT_DIRECT;
  leaf.close(to + length, repetition);
}
