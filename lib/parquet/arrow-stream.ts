// Arrow's IPC stream is how columns reach parquet-wasm.
import * as arrow from 'apache-arrow';
import type { Column } from './file-schema.ts';

/** Collects the pieces of messages, so that a schema is encoded once and buffers are copied once. */
class MessageWriter extends arrow.RecordBatchStreamWriter {
  #pieces: Uint8Array[] = [];

  protected override _write(chunk: ArrayBufferView): this {
    if (chunk.byteLength > 0) this.#pieces.push(new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.byteLength));
    return this;
  }

  schemaMessage(schema: arrow.Schema): Uint8Array[] {
    this._writeSchema(schema);
    return this.#pieces.splice(0);
  }

  batchMessage(batch: arrow.RecordBatch): Uint8Array[] {
    this._writeRecordBatch(batch);
    return this.#pieces.splice(0);
  }
}

const END_OF_STREAM = Uint8Array.of(255, 255, 255, 255, 0, 0, 0, 0);

/** Holds any Lambda batch. A fresh buffer for each would cost page faults and garbage collections. */
const scratch = Buffer.allocUnsafeSlow(8 * 1024 * 1024);

function withBinary({ fieldId, arrowField, children }: Column, ids: ReadonlySet<number>): arrow.Field {
  const { name, type, nullable } = arrowField;
  const inner = children.map((child) => withBinary(child, ids));
  if (arrow.DataType.isStruct(type)) return new arrow.Field(name, new arrow.Struct(inner), nullable);
  if (arrow.DataType.isList(type)) return new arrow.Field(name, new arrow.List(inner[0]!), nullable);
  return ids.has(fieldId) ? new arrow.Field(name, new arrow.Binary(), nullable) : arrowField;
}

export class ArrowStreamEncoder {
  readonly #writer = new MessageWriter();
  readonly #columns: Column[];
  readonly #rowType: arrow.Struct;
  readonly #schemaMessage: Uint8Array;

  constructor(columns: Column[]) {
    this.#columns = columns;
    const schema = new arrow.Schema(columns.map((column) => column.arrowField));
    this.#rowType = new arrow.Struct(schema.fields);
    this.#schemaMessage = Buffer.concat(this.#writer.schemaMessage(schema));
  }

  batch(children: arrow.Data[], length: number): Uint8Array[] {
    const data = arrow.makeData({ type: this.#rowType, length, nullCount: 0, children });
    // The constructor compares each field with every other, and a batch's message holds nothing of its schema.
    return this.#writer.batchMessage(Object.assign(new arrow.RecordBatch({}), { data }));
  }

  /**
   * Valid until the next call, on any encoder. Arrow refuses invalid UTF-8, so the string leaves in `binaryIds` are
   * declared binary, which has the same buffers and gives the same pages.
   */
  stream(batchPieces: Uint8Array[], binaryIds: ReadonlySet<number>): Uint8Array {
    const schemaPieces =
      binaryIds.size === 0
        ? [this.#schemaMessage]
        : this.#writer.schemaMessage(new arrow.Schema(this.#columns.map((column) => withBinary(column, binaryIds))));
    const pieces = [...schemaPieces, ...batchPieces, END_OF_STREAM];
    const length = pieces.reduce((sum, piece) => sum + piece.length, 0);
    if (length > scratch.length) return Buffer.concat(pieces, length);
    let end = 0;
    for (const piece of pieces) {
      scratch.set(piece, end);
      end += piece.length;
    }
    return scratch.subarray(0, end);
  }
}
