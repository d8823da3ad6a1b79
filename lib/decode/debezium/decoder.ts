import { type Column, type Columns, structOf } from '../../convert/columns.ts';
import { isRecord } from '../../convert/nested.ts';
import { carrySpellings } from '../../convert/spellings.ts';
import { connectJsonReader, type Typed } from '../connect-json.ts';
import { spellOut } from '../connect-types.ts';
import { type Context, type Decoder, rememberingLast, withForm, withKeys } from '../decoder.ts';
import { keyOf } from '../keys.ts';
import { checkOptions, REGISTRY_OPTIONS, type SchemaRegistryOptions } from '../registry/options.ts';
import { Schemas } from '../registry/schemas.ts';
import { type Change, NO_CHANGE, withChange } from './change.ts';
import { parseExtendedJson } from './extended-json.ts';
import { DEFAULT_PLACEHOLDER, placeholderTest } from './placeholder.ts';

export interface DebeziumOptions extends SchemaRegistryOptions {
  /** The connector's `unavailable.value.placeholder`, if it has its own. */
  placeholder?: string;
}

type Row = Record<string, unknown>;

const OPERATIONS: readonly unknown[] = ['r', 'c', 'u', 'd', 't'] satisfies Change['op'][];
const KEY_CHANGE_HEADERS = ['__debezium.oldkey', '__debezium.newkey'];

/**
 * Decodes Debezium's change events: JSON with or without schemas, or Avro and Protobuf through a registry. The value is
 * the row, and steps find the rest in `record.change`. A table with an `upsertKey` then mirrors the source.
 */
export function debezium<T = Record<string, unknown>>(options: DebeziumOptions = {}): Decoder<T> {
  checkOptions('debezium()', options, {
    ...REGISTRY_OPTIONS,
    placeholder: (text) => typeof text === 'string' && text.length > 1,
  });
  const schemas = new Schemas(options);
  const readJson = connectJsonReader();
  const isPlaceholder = placeholderTest(options.placeholder ?? DEFAULT_PLACEHOLDER);

  const framed = (payload: Buffer, context: Context | undefined): Typed | undefined => {
    const found = schemas.read(payload, context);
    return found && { value: found.value, column: found.columns && { struct: found.columns } };
  };
  const plain = ({ value, column }: Typed) => (column ? spellOut(value, column) : value);
  const typed = (payload: Buffer, context?: Context) => framed(payload, context) ?? readJson(payload);

  const read = rememberingLast((payload, context): { value: unknown; columns?: Columns } => {
    const found = typed(payload, context);
    const event = plain(found);
    if (isRecord(event) && isAboutStream(event)) return { value: NO_CHANGE };
    if (!isRecord(event) || !OPERATIONS.includes(event.op)) {
      throw new Error(
        'The record is no Debezium change event, as it has no "op" of r, c, u, d or t. If the connector unwraps its ' +
          'events with ExtractNewRecordState, remove that transform, or use json({ connect: true }) or schemaRegistry()',
      );
    }
    const op = event.op as Change['op'];
    const source = isRecord(event.source) ? event.source : {};
    const isDocument = source.connector === 'mongodb' || typeof (event.after ?? event.before) === 'string';
    const [before, after] = [rowIn(event, 'before'), rowIn(event, 'after')];
    if (!after && op !== 'd' && op !== 't') {
      const remedy = isDocument ? ". Set the connector's capture.mode to change_streams_update_full" : '';
      throw new Error(`The change event has no "after", so it gives no row${remedy}`);
    }
    const unchanged = withoutPlaceholders(after, isPlaceholder);
    withoutPlaceholders(before, isPlaceholder);
    const rawKey = context?.key;
    const key =
      isDocument && rawKey?.length
        ? documentKey(plain(typed(rawKey, { headers: context!.headers, isKey: true })))
        : undefined;
    const isMove = source.lsn != null && context?.headers?.some(({ name }) => KEY_CHANGE_HEADERS.includes(name));
    const moveId = isMove ? [source.name, source.txId, source.lsn].join(' ') : undefined;
    const transaction = isRecord(event.transaction) ? event.transaction : null;
    const row = (op === 'd' ? before : op === 't' ? null : after) ?? {};
    const change = { op, before, after, source, transaction, unchanged, timeMs: timeOf(event), moveId, key };
    return { value: withChange(carrySpellings(event, row), change), columns: rowColumnsOf(found.column) };
  });

  const prepare: Decoder['prepare'] = (...given) => schemas.prepare(...given);
  const values: Decoder<T> = {
    prepare,
    decode: (payload, context) => read.afresh(payload, context).value as T,
    columnsOf: (payload, context) => read.again(payload, context).columns,
  };
  const decodeKey = (key: Buffer, context?: Context) => {
    const found = framed(key, context);
    return found && keyOf(found);
  };
  return withKeys({ prepare, decode: decodeKey }, withForm('changes', withForm('registry', values)));
}

/** A heartbeat, a transaction's boundary, a schema change or a logical message. */
function isAboutStream(event: Row): boolean {
  if (event.op !== undefined) return event.op === 'm';
  const isHeartbeat = 'ts_ms' in event && Object.keys(event).length === 1;
  const isBoundary = (event.status === 'BEGIN' || event.status === 'END') && 'event_count' in event;
  return isHeartbeat || isBoundary || ('source' in event && ('ddl' in event || 'tableChanges' in event));
}

function rowIn(event: Row, side: 'before' | 'after'): Row | null {
  const held = event[side] ?? null;
  const row = typeof held === 'string' ? parseExtendedJson(held, `The change event's "${side}"`) : held;
  if (row === null || isRecord(row)) return row;
  throw new Error(`The change event's "${side}" is not a row`);
}

function rowColumnsOf(envelope: Column | undefined): Columns | undefined {
  const { after, before } = structOf(envelope) ?? {};
  return structOf(after ?? before);
}

/** Gives the names of the columns that it took out. */
function withoutPlaceholders(row: Row | null, isPlaceholder: (value: unknown) => boolean): string[] {
  const names = Object.keys(row ?? {}).filter((name) => isPlaceholder(row![name]));
  for (const name of names) delete row![name];
  return names;
}

/** MongoDB's connector sends a document's `_id` as Extended JSON, in a field named `id`. */
function documentKey(key: unknown): object | undefined {
  return isRecord(key) && typeof key.id === 'string' ? { _id: parseExtendedJson(key.id, "The key's id") } : undefined;
}

function timeOf({ ts_us: micros, ts_ms: millis }: Row): number | undefined {
  const timeMs = Number(micros ?? 0) / 1000 || Number(millis ?? 0);
  return timeMs > 0 && Number.isFinite(timeMs) ? timeMs : undefined;
}
