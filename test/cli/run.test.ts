import { appendFileSync, cpSync, existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { openInput } from '../../lib/cli/run/input-file.ts';
import { eventText } from '../../localstack/poller/event.ts';
import { jsonLines, notesPipeline, parseLines, project } from './harness.ts';

const NOTES = jsonLines([
  { id: 1, text: 'one', colour: 'red' },
  { id: 2, text: 'skip' },
  { id: 'three', text: 'bad id' },
  { id: 4, text: 'four' },
]);

function notesProject(pipeline = notesPipeline()) {
  const it = project({ 'pipeline.ts': pipeline, 'notes.jsonl': NOTES });
  return {
    ...it,
    run: (args, options) => it.calve(['run', it.path('pipeline.ts'), ...args], options),
    input: ['--input', it.path('notes.jsonl')],
    async ids(table = 'app.notes', ...args) {
      const rows = parseLines((await it.calve(['scan', table, '--json', ...args])).stdout);
      return rows.map(({ id }) => id).sort((a, b) => a - b);
    },
  };
}

describe('run --input', () => {
  test('prints counts for each table and the fields that had no column', async () => {
    const { run, input, ids } = notesProject();
    const { code, stdout, stderr } = await run(input);
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(stdout).toContain('Read 4 records: 2 written, 1 filtered out, 1 failed.');
    expect(stdout).toMatch(/^app\.notes +2 +1$/m);
    expect(stdout).toMatch(/^app\.notes_errors +1 +1$/m);
    expect(stdout).toContain('no column in app.notes, left out: colour (1)');
    expect(await ids()).toEqual([1, 4]);
  });

  test('takes the same bytes once, whether from a file or stdin, and other bytes as new', async () => {
    const { run, input, ids } = notesProject();
    await run(input);
    expect((await run(input)).stdout).toMatch(/^Nothing new: 4 records .* already ingested\.\n$/);
    const piped = await run(['--input', '-', '--json'], { stdin: NOTES });
    expect(JSON.parse(piped.stdout).records).toMatchObject({ read: 0, duplicates: 4 });
    await run(['--input', '-'], { stdin: gzipSync('{"id":5}') });
    expect(await ids()).toEqual([1, 4, 5]);
  });

  test('an empty file is a success that says so', async () => {
    const { code, stdout } = await notesProject().run(['--input', '-']);
    expect([code, stdout]).toEqual([0, 'Nothing new: there were no records to take from stdin.\n']);
  });

  test('settings move the namespace and the branch', async () => {
    const { run, input, ids } = notesProject();
    await run(input, { env: { ICEBERG_NAMESPACE: 'staging', ICEBERG_BRANCH: 'trial' } });
    expect(await ids('staging.notes', '--branch', 'trial')).toEqual([1, 4]);
    expect(await ids('staging.notes')).toEqual([]);
  });

  test('with no brokers, output messages go to a file that the summary names', async () => {
    const { run, input, path } = notesProject(notesPipeline({ flow: `.toTable(notes).toTopic('copies')` }));
    const { stdout } = await run(input);
    const file = path('state/topics/copies.jsonl');
    expect(stdout).toContain(`No brokers are set, so they are in ${file}`);
    expect(parseLines(readFileSync(file, 'utf8'))[0].value).toBe(NOTES.split('\n')[0]);
  });

  test('refuses a file that changes between hashing and reading', async () => {
    const file = notesProject().path('notes.jsonl');
    const input = await openInput(undefined, file);
    await new Promise((resolve) => setTimeout(resolve, 20));
    appendFileSync(file, '{}\n');
    await expect(Array.fromAsync(input.chunks())).rejects.toThrow('changed while it was being read');
    await input.close();
  });
});

describe('run --events', () => {
  const event = (...offsets) => {
    const record = (offset) => {
      const value = Buffer.from(`{"id":${offset}}`);
      return { topic: 'notes', partition: 0, offset, timestampMs: 1000 + offset, key: null, value, headers: [] };
    };
    return `${eventText({ bootstrapServers: 'kafka:9092' }, offsets.map(record))}\n`;
  };

  test('overlapping events add each offset once', async () => {
    const { run, ids } = notesProject();
    const { stdout } = await run(['--events', '-'], { stdin: event(0, 1, 2) + event(2, 3) });
    expect(stdout).toContain('Skipped 1 already ingested.');
    expect(await ids()).toEqual([0, 1, 2, 3]);
  });

  test('events given as --input draw a warning', async () => {
    expect((await notesProject().run(['--input', '-'], { stdin: event(0) })).stderr).toContain(
      'Did you mean --events?',
    );
  });

  test('a line that is no event stops the run by its number, and what came before lands', async () => {
    const { run, ids } = notesProject();
    const { code, stderr } = await run(['--events', '-'], { stdin: `${event(0)}{"text":"private words"}\n` });
    expect(code).toBe(1);
    expect(stderr).toMatch(/Event 2 of stdin cannot be read\..*--input/);
    expect(stderr).not.toContain('private words');
    expect(await ids()).toEqual([0]);
  });
});

test('replay --errors lands each mended row once', async () => {
  const fails = `.map((note) => { if (note.id === 4) throw new Error('bug'); return note; }).toTable(notes)`;
  const { run, input, ids, calve, write } = notesProject(notesPipeline({ flow: fails }));
  await run(input);
  const replay = () => calve(['replay', write('pipeline.ts', notesPipeline()), '--errors']);
  expect((await replay()).stdout).toContain('Replayed 1 error row (1 still failing, 0 replayed before).');
  expect((await replay()).stdout).toContain('Replayed 0 error rows (1 still failing, 1 replayed before).');
  expect(await ids()).toEqual([1, 2, 4]);
});

describe('the embedded directory', () => {
  test('a copy is refused, since its tables point at the original', async () => {
    const it = notesProject();
    await it.run(it.input);
    const other = notesProject();
    cpSync(it.dir, other.dir, { recursive: true });
    const { code, stderr } = await other.run(other.input);
    expect([code, stderr]).toEqual([1, expect.stringContaining(`was created at ${it.dir}`)]);
  });

  test('tables whose log is gone are refused before anything is staged, until they are recovered', async () => {
    const { run, input, ids, path, calve } = notesProject();
    await run(input);
    rmSync(path('state/logs'), { recursive: true });
    expect(await run(input)).toEqual({ code: 1, stdout: '', stderr: expect.stringContaining('calve recover') });
    for (const table of ['app.notes', 'app.notes_errors']) {
      expect((await calve(['recover', path('pipeline.ts'), '--table', table])).code).toBe(0);
    }
    expect((await run(input)).code).toBe(0);
    await run(['--input', '-'], { stdin: '{"id":5}' });
    expect(await ids()).toEqual([1, 4, 5]);
  });

  test('recover makes no log in a directory that does not exist, as one that is mistyped', async () => {
    const { path, calve } = notesProject();
    const mistyped = await calve(['recover', path('pipeline.ts'), '--table', 'app.notes']);
    expect(mistyped).toMatchObject({ code: 1, stderr: expect.stringContaining('no commit log') });
    expect(existsSync(path('state'))).toBe(false);
  });

  test('a later format is refused by number', async () => {
    const { run, input, write } = notesProject();
    write('state/calve.json', '{"version":2}');
    expect((await run(input)).stderr).toContain('is in format 2, and this calve reads format 1');
  });

  test('the remains of an interrupted first start are cleared', async () => {
    const { run, input, write, ids } = notesProject();
    writeFileSync(write('state/logs/embedded/dynalite/CURRENT', ''), 'half written');
    expect((await run(input)).code).toBe(0);
    expect(await ids()).toEqual([1, 4]);
  });
});

test.each([
  [[], 2, '--input FILE, --events FILE or --brokers'],
  [['--input', 'a', '--events', 'b'], 2, 'cannot be used with'],
  [['--input', '-', '--until-caught-up'], 2, 'goes with --brokers'],
  [['--input', '-', '--topic', 'other'], 2, "one of the pipeline's topics: notes"],
  [['--brokers', 'no-port'], 2, 'must be HOST:PORT'],
  [['--brokers'], 2, 'KAFKA_BOOTSTRAP_SERVERS is not set'],
  [['--inptu', 'a'], 2, 'Did you mean --input'],
  [['--input', 'missing.jsonl'], 1, 'Cannot read missing.jsonl: there is no such file.'],
  [['--input', '.'], 1, 'it is a directory'],
])('run %j exits with %i, says why and creates nothing', async (args, exitCode, message) => {
  const { run, dir } = notesProject();
  expect(await run(args)).toEqual({ code: exitCode, stdout: '', stderr: expect.stringContaining(message) });
  expect(existsSync(dir)).toBe(false);
});

describe('run leaves nothing unsaid', () => {
  const withDecoder = (name, call, flow) =>
    notesPipeline({ flow }).replace('json,', `${name},`).replace('json()', call);

  test('text() gets the lines of a file as they are, though they look like JSON or CSV', async () => {
    const flow = '.map((text, { offset }) => ({ id: offset, text })).toTable(notes)';
    const { run, calve } = notesProject(withDecoder('text', 'text()', flow));
    const lines = ['a,b', '[warn] né', '  {"a":1} {"b":2} '];
    await run(['--input', '-'], { stdin: `\ufeff${lines.join('\r\n\n')}` });
    const { stdout } = await calve(['scan', 'app.notes', '--json']);
    expect(parseLines(stdout)).toEqual(lines.map((text, id) => ({ id, text })));
  });

  test('a file of lines is refused for a binary decoder', async () => {
    const { run, input } = notesProject(withDecoder('avro', `avro({ type: 'string' })`));
    expect(await run(input)).toMatchObject({ code: 2, stderr: expect.stringContaining('Use --events') });
  });

  test('a repeated option is refused', async () => {
    const { run, input } = notesProject();
    expect(await run([...input, ...input])).toMatchObject({ code: 2, stderr: expect.stringContaining('only once') });
  });

  test('changes that the table does not follow, and a missing event time, are named', async () => {
    const { run, input, write } = notesProject();
    await run(input);
    const changed = notesPipeline({ columns: `{ id: 'string', text: 'string' }, partitionBy: ['text']` });
    write('pipeline.ts', changed.replace('commitEvery', `eventTime: { from: 'id' }, commitEvery`));
    const { code, stdout, stderr } = await run(['--input', '-'], { stdin: '{"id":"007"}' });
    expect(code).toBe(0);
    expect(stderr).toMatch(/"id" is long, and the pipeline declares string.*\n.*partitionBy is \[\], and .* \[text\]/);
    expect(stdout).toContain('eventTime found no time in 1 record');
  });

  test('events of another topic are pointed out', async () => {
    const event = {
      records: { 'other-0': [{ topic: 'other', partition: 0, offset: 0, timestamp: 1, value: 'e30=' }] },
    };
    const { stderr } = await notesProject().run(['--events', '-'], { stdin: JSON.stringify(event) });
    expect(stderr).toContain('records of other, which is not a source topic');
  });
});
