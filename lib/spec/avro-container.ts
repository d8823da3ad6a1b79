// Avro's object container format. avsc has it only as streams, which cost more than a small manifest does.
import zlib from 'node:zlib';
import avro from 'avsc';
import snappy from 'snappyjs';
import { asBuffer } from './values.ts';

const MAGIC = Buffer.from('Obj\x01', 'latin1');
/** Any 16 bytes will do, as no reader splits a manifest. Fixed ones keep the output reproducible. */
const SYNC_MARKER = Buffer.from('c41f6be0927d35a8e15b08d3764cf29a', 'hex');
const BLOCK_BYTES = 256 * 1024;

const longType = avro.Type.forSchema('long');
const headerType = avro.Type.forSchema({ type: 'map', values: 'bytes' });

export class ContainerWriter {
  readonly #type: avro.Type;
  readonly #written: Buffer[];
  #block: Buffer[] = [];
  #blockBytes = 0;
  #writtenBytes = 0;

  constructor(type: avro.Type, schemaText: string, properties: Record<string, string>) {
    const header = Object.entries({ ...properties, 'avro.schema': schemaText, 'avro.codec': 'deflate' });
    const encoded = Object.fromEntries(header.map(([key, text]) => [key, Buffer.from(text)]));
    this.#type = type;
    this.#written = [MAGIC, headerType.toBuffer(encoded), SYNC_MARKER];
  }

  /** Of the blocks compressed so far. */
  get sizeBytes(): number {
    return this.#writtenBytes;
  }

  add(record: object): void {
    const bytes = this.#type.toBuffer(record);
    this.#block.push(bytes);
    this.#blockBytes += bytes.length;
    if (this.#blockBytes >= BLOCK_BYTES) this.#endBlock();
  }

  finish(): Buffer {
    if (this.#block.length > 0) this.#endBlock();
    return Buffer.concat(this.#written);
  }

  #endBlock(): void {
    const data = zlib.deflateRawSync(Buffer.concat(this.#block));
    this.#written.push(longType.toBuffer(this.#block.length), longType.toBuffer(data.length), data, SYNC_MARKER);
    this.#writtenBytes += data.length;
    this.#block = [];
    this.#blockBytes = 0;
  }
}

function decompress(codec: string, data: Buffer): Buffer {
  switch (codec) {
    case 'null':
      return data;
    case 'deflate':
      return zlib.inflateRawSync(data);
    case 'zstandard':
      return zlib.zstdDecompressSync(data);
    case 'snappy': {
      const plain = asBuffer(snappy.uncompress(data.subarray(0, -4)));
      if (zlib.crc32(plain) !== data.readUInt32BE(data.length - 4)) throw new Error('a block fails its checksum');
      return plain;
    }
    default:
      throw new Error(`its Avro codec is ${codec}, and calve reads deflate, snappy, zstandard and null`);
  }
}

class Cursor {
  readonly #bytes: Buffer;
  #offset = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  get atEnd(): boolean {
    return this.#offset === this.#bytes.length;
  }

  read<T>(type: avro.Type): T {
    const decoded: { value: unknown; offset: number } = type.decode(this.#bytes, this.#offset);
    if (decoded.offset < 0) throw new Error('it is cut short');
    this.#offset = decoded.offset;
    return decoded.value as T;
  }

  take(length: number): Buffer {
    if (length < 0 || this.#offset + length > this.#bytes.length) throw new Error('it is cut short');
    return this.#bytes.subarray(this.#offset, (this.#offset += length));
  }
}

/** Decodes one block at a time, with the type that `typeFor` makes of the writer's schema. */
export function* containerRecords<T>(bytes: Uint8Array, typeFor: (schemaText: string) => avro.Type): Generator<T> {
  const file = new Cursor(asBuffer(bytes));
  if (!file.take(MAGIC.length).equals(MAGIC)) throw new Error('it is not an Avro file');
  const header = file.read<Record<string, Buffer | undefined>>(headerType);
  const marker = file.take(SYNC_MARKER.length);
  const type = typeFor(String(header['avro.schema']));
  const codec = header['avro.codec']?.toString() ?? 'null';
  while (!file.atEnd) {
    const count = file.read<number>(longType);
    const data = file.take(file.read<number>(longType));
    if (!file.take(marker.length).equals(marker)) throw new Error('a block lacks its sync marker');
    const block = new Cursor(decompress(codec, data));
    for (let index = 0; index < count; index++) yield block.read<T>(type);
    if (!block.atEnd) throw new Error('a block holds more than it says');
  }
}
