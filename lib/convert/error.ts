/** A value does not fit its column. The message names both field and cause, and never quotes the value. */
export class ConversionError extends Error {
  override name = 'ConversionError';
  /** The dotted name of the column. Empty when the fault lies in the value as a whole. */
  readonly field: string;
  override readonly cause: string;

  constructor(field: string, cause: string) {
    // A batch can make millions of these, and a stack trace costs more than all the rest of an error row.
    const { stackTraceLimit } = Error;
    Error.stackTraceLimit = 0;
    super(field === '' ? cause : `${field}: ${cause}`);
    Error.stackTraceLimit = stackTraceLimit;
    this.field = field;
    this.cause = cause;
  }
}

/** A field of a table that takes new columns has a value, and no column. */
export class NoColumnError extends ConversionError {
  constructor(field: string, cause = 'no type fits its values') {
    super(field, `no column could be added for it, since ${cause}`);
  }
}

export function wrongKind(field: string, expected: string, input: unknown): ConversionError {
  return new ConversionError(field, `expected ${expected}, got ${kindOf(input)}`);
}

function kindOf(input: unknown): string {
  if (input == null) return String(input);
  if (typeof input === 'string') return input.trim() === '' ? 'empty text' : 'text';
  if (typeof input === 'bigint') return 'a number';
  if (typeof input !== 'object') return `a ${typeof input}`;
  if (Array.isArray(input)) return 'a list';
  if (input instanceof Uint8Array) return 'bytes';
  if (input instanceof Date) return 'a Date';
  if (input instanceof Map) return 'a Map';
  return input instanceof Promise ? 'a Promise' : 'an object';
}
