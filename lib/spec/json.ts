// Snapshot ids are bare 64-bit numbers in JSON, which JSON.parse would round.

/** Node has source text access; TypeScript's typings do not yet. */
const json = JSON as unknown as {
  parse(text: string, reviver: (key: string, value: unknown, context: { source: string }) => unknown): unknown;
  rawJSON(text: string): unknown;
  isRawJSON(value: unknown): value is { rawJSON: string };
};

const isDefault = (key: string) => key === 'initial-default' || key === 'write-default';

/** Integers that a number cannot hold exactly come back as bigints. A default is text, so that schemas stay plain JSON. */
export function parseJson(text: string): unknown {
  return json.parse(text, (key, value, { source }) => {
    if (typeof value !== 'number' || Number.isSafeInteger(value) || !/^-?\d+$/.test(source)) return value;
    return isDefault(key) ? source : BigInt(source);
  });
}

export function stringifyJson(value: unknown): string {
  return JSON.stringify(value, function (this: { type?: unknown }, key, item: unknown) {
    const isDigits = typeof item === 'string' && isDefault(key) && /^(long|float|double)$/.test(String(this.type));
    return typeof item === 'bigint' || (isDigits && /^-?\d+$/.test(item)) ? json.rawJSON(String(item)) : item;
  });
}

/** A number with digits that JavaScript would not keep. `JSON.stringify` writes it as a number. */
export function exactNumber(digits: string): unknown {
  return json.rawJSON(digits);
}

export function digitsOfExact(value: unknown): string | undefined {
  const text = json.isRawJSON(value) ? value.rawJSON : '';
  return /^-?\d/.test(text) ? text : undefined;
}
