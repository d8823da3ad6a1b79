// A variant as user code and JSON Lines output see it. What calve has encoded, it encodes again with nothing lost.
import { dateText, timestampText, timeText } from './calendar.ts';
import { setOwn } from './set-own.ts';
import { exactNumber } from '../spec/json.ts';
import { asBuffer, scaledText, unscaledFromBytes, uuidText } from '../spec/values.ts';
import { Basic, Kind, type Variant, VERSION } from '../spec/variant.ts';

const MAX_DATE_MS = 8_640_000_000_000_000n;

export function decodeVariant([metadata, value]: Variant): unknown {
  return valueAt(asBuffer(value), 0, keysIn(asBuffer(metadata)));
}

function keysIn(metadata: Buffer): string[] {
  if ((metadata[0]! & 15) !== VERSION) throw new Error(`A variant has the unknown version ${metadata[0]! & 15}`);
  const width = (metadata[0]! >> 6) + 1;
  const numberAt = (index: number) => metadata.readUIntLE(1 + index * width, width);
  const start = 1 + (numberAt(0) + 2) * width;
  return Array.from({ length: numberAt(0) }, (_, id) =>
    metadata.toString('utf8', start + numberAt(id + 1), start + numberAt(id + 2)),
  );
}

function valueAt(bytes: Buffer, at: number, keys: readonly string[]): unknown {
  const [basic, header] = [bytes.readUInt8(at) & 3, bytes[at]! >> 2];
  if (basic === Basic.primitive) return primitiveAt(bytes, at + 1, header);
  if (basic === Basic.shortText) return bytes.toString('utf8', at + 1, at + 1 + header);

  const isObject = basic === Basic.object;
  const countWidth = header & (isObject ? 16 : 4) ? 4 : 1;
  const [offsetWidth, idWidth] = [(header & 3) + 1, isObject ? ((header >> 2) & 3) + 1 : 0];
  const count = bytes.readUIntLE(at + 1, countWidth);
  const ids = at + 1 + countWidth;
  const offsets = ids + count * idWidth;
  const values = offsets + (count + 1) * offsetWidth;
  const items = Array.from({ length: count }, (_, index) =>
    valueAt(bytes, values + bytes.readUIntLE(offsets + index * offsetWidth, offsetWidth), keys),
  );
  if (!isObject) return items;
  const object = {};
  items.forEach((item, index) => setOwn(object, keys[bytes.readUIntLE(ids + index * idWidth, idWidth)]!, item));
  return object;
}

function numberOf(unscaled: bigint, scale: number): unknown {
  if (scale === 0) return Number.isSafeInteger(Number(unscaled)) ? Number(unscaled) : unscaled;
  const text = scaledText(unscaled, scale);
  return String(Number(text)) === text ? Number(text) : exactNumber(text);
}

function primitiveAt(bytes: Buffer, at: number, kind: number): unknown {
  const integer = (width: number, start = at) =>
    unscaledFromBytes(Buffer.from(bytes.subarray(start, start + width)).reverse());
  const sized = () => bytes.subarray(at + 4, at + 4 + bytes.readUInt32LE(at));
  if (kind >= Kind.int8 && kind <= Kind.int64) return numberOf(integer(1 << (kind - Kind.int8)), 0);
  if (kind >= Kind.decimal4 && kind <= Kind.decimal16) {
    return numberOf(integer(4 << (kind - Kind.decimal4), at + 1), bytes[at]!);
  }
  switch (kind) {
    case Kind.null:
      return null;
    case Kind.true:
    case Kind.false:
      return kind === Kind.true;
    case Kind.double:
      return bytes.readDoubleLE(at);
    case Kind.float:
      return bytes.readFloatLE(at);
    case Kind.binary:
      return Buffer.from(sized());
    case Kind.text:
      return sized().toString();
    case Kind.uuid:
      return uuidText(bytes.subarray(at, at + 16));
    case Kind.date:
      return dateText(bytes.readInt32LE(at));
    case Kind.time:
      return timeText(integer(8), 6);
    case Kind.timestamptz: {
      const [micros, millis] = [integer(8), integer(8) / 1000n];
      const isDate = millis * 1000n === micros && -MAX_DATE_MS <= millis && millis <= MAX_DATE_MS;
      return isDate ? new Date(Number(millis)) : `${timestampText(micros, 6)}Z`;
    }
    case Kind.timestamp:
      return timestampText(integer(8), 6);
    case Kind.timestamptzNanos:
      return `${timestampText(integer(8), 9)}Z`;
    case Kind.timestampNanos:
      return timestampText(integer(8), 9);
    default:
      throw new Error(`A variant holds a value of the unknown type ${kind}`);
  }
}
