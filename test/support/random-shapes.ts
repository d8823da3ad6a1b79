// JSON of random shapes under awkward names, as text, since an object literal cannot hold every key.
import fc from 'fast-check';
import { LIMITS } from '../../lib/limits.ts';

export const AWKWARD_NAMES = [
  ...['a', 'A', 'b', 'a.b', 'A.b', 'a.element', 'a.element.b', 'a.key', 'a b', 'a_x20b', 'A_x20b', '1', '_1'],
  ...['element', 'Element', 'key', 'Key', 'value', 'Value', 'list', 'array', 'key_value', 'a_tuple'],
  ...['s', 'ſ', 'k', 'K', 'i', 'İ', 'ı', 'σ', 'ς', 'ß', 'ss', 'µ', 'μ', '😀', '名前'],
  ...['_deleted', '_DELETED', '_deleted_', '_file', '_pos', '_partition', '_spec_id', '_row_id', '_metadata'],
  ...['_last_updated_sequence_number', '_change_type', '__filename', '__batch_index', 'filename', 'file_row_number'],
  ...['rowid', '$path', '__proto__', 'constructor', 'toString', 'id_bucket', 'select', '*', '.', '.a', 'a.'],
  ...[
    '',
    ' ',
    ' a',
    '`',
    '"',
    "'",
    '\\',
    ',',
    ':',
    '<a>',
    '\n',
    'a\tb',
    'a\0b',
    '\ud800',
    'x'.repeat(255),
    'x'.repeat(256),
  ],
];

const name = fc.oneof(
  { weight: 6, arbitrary: fc.constantFrom(...AWKWARD_NAMES) },
  { weight: 1, arbitrary: fc.string({ unit: 'grapheme', minLength: 1, maxLength: 3 }) },
);
const scalar = fc.constantFrom(
  'null',
  'true',
  '0',
  '-7',
  '1.50',
  '1e400',
  '9'.repeat(20),
  '9'.repeat(50),
  '""',
  '"text"',
);
const objectOf = (entries) => `{${entries.map(([key, value]) => `${JSON.stringify(key)}:${value}`).join()}}`;
const entriesOf = (value, maxLength) => fc.array(fc.tuple(name, value), { maxLength });

export const nested = (levels, wrap) => (levels === 0 ? '1' : wrap(nested(levels - 1, wrap), levels));

/** With this many lists among its levels, and objects for the others. */
export const nestedWithLists = (levels, lists) =>
  nested(levels, (inner, level) => (level % 2 && level < 2 * lists ? `[${inner}]` : `{"n":${inner}}`));

const near = (limit) => fc.integer({ min: limit - 4, max: limit + 1 });
const deep = fc
  .tuple(near(LIMITS.columnDepth), near(LIMITS.collectionDepth))
  .map(([levels, lists]) => nestedWithLists(levels, lists));

const wide = fc
  .tuple(fc.constantFrom(120, 300, 1100), fc.array(scalar, { minLength: 1, maxLength: 2 }))
  .map(([count, values]) => objectOf(Array.from({ length: count }, (_, at) => [`k${at}`, values[at % values.length]])));

const { value } = fc.letrec((self) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    { weight: 30, arbitrary: scalar },
    { weight: 8, arbitrary: fc.array(self('value'), { maxLength: 3 }).map((items) => `[${items.join()}]`) },
    { weight: 12, arbitrary: entriesOf(self('value'), 3).map(objectOf) },
    { weight: 1, arbitrary: fc.oneof(deep, wide) },
  ),
}));

/** Batches of records, whose ids count up from 0. */
export const randomBatches = fc
  .array(fc.array(entriesOf(value, 3), { minLength: 1, maxLength: 6 }), { minLength: 1, maxLength: 3 })
  .map((batches) => {
    let id = 0;
    return batches.map((batch) => batch.map((entries) => objectOf([...entries, ['id', id++]])));
  });

/** How many scalars a value holds, nulls apart. */
export function scalarsIn(value) {
  if (value === null) return 0;
  if (typeof value !== 'object') return 1;
  const items = value instanceof Map ? [...value.values()] : Object.values(value);
  return items.reduce((sum, item) => sum + scalarsIn(item), 0);
}
