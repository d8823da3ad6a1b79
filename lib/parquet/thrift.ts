// Thrift's compact protocol, as far as Parquet's footers and page headers use it. Undeclared fields are skipped.

export type Shape = 'bool' | 'i8' | 'i32' | 'i64' | 'bytes' | 'text' | { list: Shape } | StructShape;

export interface StructShape<T = unknown> {
  /** In ascending order of id. */
  fields: { id: number; name: string; shape: Shape }[];
  byId: ({ name: string; shape: Shape } | undefined)[];
  /** Never set: it carries the decoded type. */
  decoded?: T;
}

export function struct<T>(declared: { [Name in keyof T]-?: [id: number, shape: Shape] }): StructShape<T> {
  const fields = Object.entries<[number, Shape]>(declared).map(([name, [id, shape]]) => ({ id, name, shape }));
  const byId: StructShape['byId'] = [];
  for (const field of fields) byId[field.id] = field;
  return { fields: fields.sort((a, b) => a.id - b.id), byId };
}

const TRUE = 1;
const FALSE = 2;
const I8 = 3;
const I16 = 4;
const I32 = 5;
const I64 = 6;
const DOUBLE = 7;
const BINARY = 8;
const LIST = 9;
const SET = 10;
const STRUCT = 12;
const MAX_DEPTH = 32;

function wireTypeOf(shape: Shape): number {
  switch (shape) {
    case 'bool':
      return TRUE;
    case 'i8':
      return I8;
    case 'i32':
      return I32;
    case 'i64':
      return I64;
    case 'bytes':
    case 'text':
      return BINARY;
    default:
      return 'list' in shape ? LIST : STRUCT;
  }
}

export class ThriftReader {
  readonly #bytes: Buffer;
  position: number;

  constructor(bytes: Uint8Array, position = 0) {
    this.#bytes = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    this.position = position;
  }

  read<T>(shape: StructShape<T>): T {
    return this.#struct(shape, 0) as T;
  }

  #struct(shape: StructShape | undefined, depth: number): unknown {
    if (depth > MAX_DEPTH) throw new Error('its metadata nests too deeply');
    const result: Record<string, unknown> = {};
    let id = 0;
    for (let header = this.#byte(); header !== 0; header = this.#byte()) {
      id = header >> 4 === 0 ? this.#integer() : id + (header >> 4);
      const wireType = header & 15;
      const field = shape?.byId[id];
      const value = wireType <= FALSE ? wireType === TRUE : this.#value(wireType, field?.shape, depth);
      if (field) result[field.name] = value;
    }
    return result;
  }

  #value(wireType: number, shape: Shape | undefined, depth: number): unknown {
    switch (wireType) {
      case TRUE:
      case FALSE:
      case I8:
        return this.#byte();
      case I16:
      case I32:
      case I64:
        return this.#integer();
      case DOUBLE:
        return this.#bytes.readDoubleLE(this.#advance(8));
      case BINARY: {
        const start = this.#advance(this.#varint());
        if (shape === undefined) return undefined;
        return shape === 'text'
          ? this.#bytes.toString('utf8', start, this.position)
          : // A copy, so that a kept bound does not keep its whole file in memory.
            Uint8Array.prototype.slice.call(this.#bytes, start, this.position);
      }
      case LIST:
      case SET: {
        if (depth > MAX_DEPTH) throw new Error('its metadata nests too deeply');
        const header = this.#byte();
        const length = header >> 4 === 15 ? this.#varint() : header >> 4;
        const element = typeof shape === 'object' && 'list' in shape ? shape.list : undefined;
        const items = [];
        for (let i = 0; i < length; i++) items.push(this.#value(header & 15, element, depth + 1));
        return items;
      }
      case STRUCT:
        return this.#struct(typeof shape === 'object' && 'fields' in shape ? shape : undefined, depth + 1);
      default:
        throw new Error('its metadata is damaged');
    }
  }

  #advance(count: number): number {
    const start = this.position;
    this.position += count;
    if (!(this.position <= this.#bytes.length)) throw new Error('its metadata is cut short');
    return start;
  }

  #byte(): number {
    return this.#bytes[this.#advance(1)]!;
  }

  #varint(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = this.#byte();
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
  }

  #integer(): number {
    const zigzag = this.#varint();
    return zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2;
  }
}

export function encodeThrift<T>(shape: StructShape<T>, value: T): Buffer {
  const out = new Output();
  writeValue(out, shape, value);
  return out.bytes.subarray(0, out.length);
}

class Output {
  bytes = Buffer.allocUnsafe(256);
  length = 0;

  push(byte: number): void {
    if (this.length === this.bytes.length) this.bytes = Buffer.concat([this.bytes], this.length * 4);
    this.bytes[this.length++] = byte;
  }
}

function writeVarint(out: Output, value: number): void {
  for (; value > 127; value = Math.floor(value / 128)) out.push((value % 128) | 128);
  out.push(value);
}

function writeInteger(out: Output, value: number): void {
  writeVarint(out, value < 0 ? -2 * value - 1 : 2 * value);
}

function writeValue(out: Output, shape: Shape, value: unknown): void {
  if (shape === 'i32' || shape === 'i64') {
    writeInteger(out, value as number);
  } else if (shape === 'i8' || shape === 'bool') {
    out.push(value === false ? FALSE : Number(value));
  } else if (shape === 'bytes' || shape === 'text') {
    const bytes = shape === 'text' ? Buffer.from(value as string) : (value as Uint8Array);
    writeVarint(out, bytes.length);
    for (let i = 0; i < bytes.length; i++) out.push(bytes[i]!);
  } else if ('list' in shape) {
    const items = value as unknown[];
    out.push((Math.min(items.length, 15) << 4) | wireTypeOf(shape.list));
    if (items.length >= 15) writeVarint(out, items.length);
    for (const item of items) writeValue(out, shape.list, item);
  } else {
    let lastId = 0;
    for (const field of shape.fields) {
      const item = (value as Record<string, unknown>)[field.name];
      if (item === undefined) continue;
      const wireType = item === false ? FALSE : wireTypeOf(field.shape);
      if (field.id - lastId <= 15) {
        out.push(((field.id - lastId) << 4) | wireType);
      } else {
        out.push(wireType);
        writeInteger(out, field.id);
      }
      lastId = field.id;
      if (field.shape !== 'bool') writeValue(out, field.shape, item);
    }
    out.push(0);
  }
}
