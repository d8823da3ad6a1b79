import { readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { readJsonRecords } from '../../../lib/cli/input/records.ts';
import { keyNormaliser } from '../../../lib/convert/keys.ts';
import { rowConverter } from '../../../lib/convert/row.ts';
import { schemaFromColumns } from '../../../lib/convert/schema.ts';
import { json } from '../../../lib/decode/json.ts';

const COLUMNS = { message_id: 'string', message_body: 'string', timestamp: 'timestamp' };
const LINES = readFileSync(new URL('../../../examples/profanity-routing/sample.jsonl', import.meta.url), 'utf8')
  .split('\n')
  .slice(0, 7);
const CLEAN = `${LINES.join('\n')}\n`;
const ROWS = LINES.map((line) => JSON.parse(line)).map(({ message_id, message_body, timestamp }) => [
  message_id,
  message_body,
  BigInt(Date.parse(`${timestamp.slice(0, 19)}Z`)) * 1000n + BigInt(timestamp.slice(20, 26)),
]);

async function load(content) {
  const normalise = keyNormaliser(Object.keys(COLUMNS));
  const converter = rowConverter({ schema: schemaFromColumns(COLUMNS), formerSchemas: [] });
  const result = { rows: [], errors: [] };
  for (const payload of (await Array.fromAsync(readJsonRecords(Readable.from([Buffer.from(content)])))).flat()) {
    try {
      result.rows.push(converter.convert(normalise(json().decode(payload))));
    } catch (error) {
      result.errors.push(error.message);
    }
  }
  return result;
}

test.each([
  ['by PowerShell', Buffer.from(`\uFEFF${CLEAN.replaceAll('\n', '\r\n')}`, 'utf16le')],
  [
    'as a gzipped, indented array',
    gzipSync(
      JSON.stringify(
        LINES.map((line) => JSON.parse(line)),
        null,
        4,
      ),
    ),
  ],
  ['with mixed line ends', CLEAN.replace('\n', '\r\n').replace(/\}\n/, '}\r')],
  ['with keys in capitals', CLEAN.replace(/"\w+":/g, (key) => key.toUpperCase())],
  ['with SQL timestamps', CLEAN.replace(/T(\d\d:[\d:.]+)Z/g, ' $1')],
  ['with nanoseconds and an offset', CLEAN.replace(/T09(:[\d:.]+)Z/g, 'T04$1000-0500')],
  ['with month names', CLEAN.replace(/2025-01-15T([\d:.]+)Z/g, '15 Jan 2025 $1 UTC')],
])('the sample resaved %s gives the same rows', async (_name, content) => {
  expect(content).not.toEqual(CLEAN);
  expect(await load(content)).toEqual({ rows: ROWS, errors: [] });
});

test.each([
  ['not valid UTF-8', Buffer.from(CLEAN, 'latin1'), ROWS.slice(0, 6)],
  ['a Markdown code fence', `\`\`\`json\n${CLEAN}\`\`\`\n`, ROWS],
  ['a comment', `// exported today\n${CLEAN}`, ROWS],
  ['a comma before the closing brace', CLEAN.replace('}', ', }'), ROWS.slice(1)],
  [
    'timestamp: the order of day, month and year is ambiguous',
    CLEAN.replace('2025-01-15T', '01/02/2025 '),
    ROWS.slice(1),
  ],
])('"%s" is named, and the other rows land', async (cause, content, expected) => {
  const { rows, errors } = await load(content);
  expect(rows).toEqual(expected);
  expect([...new Set(errors)]).toEqual([expect.stringContaining(cause)]);
});
