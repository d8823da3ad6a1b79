import { setTimeout } from 'node:timers/promises';
import { definePipeline, json, table, TransientError } from 'calve';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { eventsPipeline, range, withIds } from '../support/events-pipeline.ts';
import { records, START_MS, World } from '../support/world.ts';

const columns = { id: 'int', note: 'string' };
const events = table('db.events', { columns });
const worldOf = (flow, options = {}) => new World(eventsPipeline({ flow, ...options }));
const raise = (error) => {
  throw error;
};

describe('steps', () => {
  test('whatever a step throws makes an error row, also what has no text', async () => {
    const rethrow = (value) => {
      if ('problem' in value) throw value.problem;
      return value;
    };
    const world = worldOf((values) => values.map(rethrow).toTable(events));
    const problems = [{ toString: 1 }, null, 7].map((problem) => ({ id: 0, problem }));
    await world.land(records([...problems, { id: 1 }]));
    expect(await world.column('db.events', 'id')).toEqual([1]);
    expect((await world.column('db.errors', 'error_message')).sort()).toEqual([
      '7',
      'Something was thrown that has no text.',
      'null',
    ]);
  });

  test('a table keeps what it was given, though a later step changes the value in place', async () => {
    const people = { price: 'string', user: { struct: { email: 'string' } }, tags: { list: 'string' } };
    const mask = (value) => {
      delete value.user.email;
      value.tags.push('masked');
      return value;
    };
    const [raw, masked] = ['db.raw', 'db.masked'].map((name) => table(name, { columns: people }));
    for (const flow of [
      (values) => values.toTable(raw).map(mask).toTable(masked),
      (values) => values.toTable(raw).toTable(masked, { row: mask }),
    ]) {
      const world = worldOf(flow);
      await world.land(records(['{"price":1.10,"user":{"email":"a@b"},"tags":[]}']));
      expect(await world.rows('db.raw')).toEqual([{ price: '1.10', user: { email: 'a@b' }, tags: [] }]);
      expect(await world.rows('db.masked')).toEqual([{ price: '1.10', user: { email: null }, tags: ['masked'] }]);
    }
  });

  test('each record is written, filtered or failed, and the counts say which', async () => {
    const world = worldOf((values) =>
      values
        .filter(({ id }) => id !== 0)
        .map((value) => (value.id === 1 ? raise(new Error('no ones')) : value))
        .classify('note', ({ id }, { offset }) => `${id} at ${offset}`)
        .toTable(events),
    );
    expect(await world.land(records(withIds(0, 3)))).toMatchObject({ read: 3, filtered: 1, failed: 1, written: 1 });
    expect(await world.rows('db.events')).toEqual([{ id: 2, note: '2 at 2' }]);
    expect(await world.rows('db.errors')).toMatchObject([
      { error_type: 'transformation_error', error_message: 'no ones' },
    ]);
  });

  test('a key in another letter case does not slip past a filter', async () => {
    const world = worldOf((values) => values.filter(({ note }) => note !== 'drop').toTable(events));
    expect(await world.land(records([{ id: 1, NOTE: 'drop' }]))).toMatchObject({ filtered: 1 });
  });

  test('classify does not alter what an earlier table was given', async () => {
    const later = table('db.later', { columns });
    const world = worldOf((values) =>
      values
        .toTable(events)
        .classify('note', () => 'set')
        .toTable(later),
    );
    await world.land(records([{ id: 1 }]));
    expect([await world.column('db.events', 'note'), await world.column('db.later', 'note')]).toEqual([
      [null],
      ['set'],
    ]);
  });

  test('a bad item of a flatMap leaves its siblings, and takes context from its parent', async () => {
    const flow = (values) =>
      values
        .flatMap(({ parts }) => parts)
        .validate(z.object({ id: z.int() }))
        .toTable(events);
    const world = worldOf(flow, { errors: { table: 'db.errors', context: ['user', 'id'] } });
    await world.land(records([{ user: 'u', parts: [{ id: 1 }, { id: 2.5 }, { id: 3 }] }]));
    expect(await world.column('db.events', 'id')).toEqual([1, 3]);
    expect(await world.rows('db.errors')).toMatchObject([
      {
        error_type: 'validation_error',
        error_message: expect.stringMatching(/^id: /),
        item_path: '1',
        user: 'u',
        id: '2.5',
      },
    ]);
  });

  test('an endless flatMap is an error row', async () => {
    const world = worldOf((values) =>
      values
        .flatMap(function* () {
          for (;;) yield {};
        })
        .toTable(events),
    );
    await world.land(records([{}]));
    expect(await world.column('db.errors', 'error_message')).toEqual([expect.stringContaining('limit of 100000 rows')]);
  });

  test('a value that one table refuses lands in none', async () => {
    const narrow = table('db.narrow', { columns: { id: 'int', note: 'int' } });
    const world = worldOf((values) => values.toTable(events).toTable(narrow));
    await world.land(
      records([
        { id: 1, note: '7' },
        { id: 2, note: 'seven' },
      ]),
    );
    expect([await world.column('db.events', 'id'), await world.column('db.narrow', 'id')]).toEqual([[1], [1]]);
  });

  test('a transient failure fails the batch, without the text of the cause', async () => {
    const world = worldOf((values) => values.map(() => raise(new TransientError('secret'))).toTable(events));
    await expect(world.ingest(records([{}]))).rejects.toThrow(
      /^A step failed.*offset 0 of in, partition 0\. The batch must be retried\.$/,
    );
    expect(await world.log.head('1/in/0')).toBeUndefined();
  });

  test('a promise from a step that is not mapAsync fails the batch', async () => {
    const world = worldOf((values) => values.filter(() => Promise.resolve(false)).toTable(events));
    await expect(world.ingest(records([{}]))).rejects.toThrow(/only mapAsync waits/);
  });

  test('mapAsync keeps order, and its bound holds across partitions', async () => {
    let [running, most] = [0, 0];
    const slowFirst = async (value) => {
      most = Math.max(most, ++running);
      await setTimeout(value.id % 3 === 0 ? 4 : 0);
      running--;
      return value;
    };
    const world = worldOf((values) =>
      values.mapAsync(slowFirst, { concurrency: 3 }).toTopic('out', { value: ({ id }) => id }),
    );
    await world.ingest([...records(withIds(0, 10)), ...records(withIds(10, 20), { partition: 1 })]);
    expect(most).toBe(3);
    expect(world.produced.map(({ value }) => Number(value)).filter((id) => id < 10)).toEqual(range(0, 10));
  });

  test('a call past its timeout is aborted and becomes an error row', async () => {
    let signalled;
    const hangs = (value, _record, signal) => (value.id === 1 ? new Promise(() => (signalled = signal)) : value);
    const world = worldOf((values) => values.mapAsync(hangs, { timeoutSeconds: 0.01 }).toTable(events));
    await world.land(records(withIds(0, 3)));
    expect(signalled.aborted).toBe(true);
    expect(await world.column('db.events', 'id')).toEqual([0, 2]);
    expect(await world.column('db.errors', 'error_message')).toEqual([expect.stringContaining('timeout of 0.01 s')]);
  });
});

describe('enrichment', () => {
  const users = table('db.users', { columns: { id: 'int', name: 'string' }, upsertKey: ['id'] });
  const filling = definePipeline({
    name: 'users',
    source: { topics: ['in'], decoder: json() },
    flow: (values) => values.toTable(users),
  });
  const joining = (options) =>
    eventsPipeline({
      flow: (values) =>
        values
          .enrich('user', { from: users, on: { id: ({ id }) => id }, ...options })
          .toTable(events, { row: ({ id, user }) => ({ id, note: user?.name }) }),
    });

  async function renamedAnHourIn() {
    const world = new World(filling);
    await world.land(records([{ id: 1, name: 'before' }]));
    world.host.timeMs += 3600_000;
    await world.land(records([{ id: 1, name: 'after' }], { from: 1 }));
    return world;
  }

  test('is a left join with the latest row', async () => {
    const world = await renamedAnHourIn();
    world.deploy(joining());
    expect(await world.land(records([{ id: '1' }, { id: 2 }, { id: 'x' }, {}]))).toMatchObject({ failed: 1 });
    expect(await world.rows('db.events')).toEqual([
      { id: 1, note: 'after' },
      { id: 2, note: null },
      { id: null, note: null },
    ]);
  });

  test("can look as of the event's time", async () => {
    const world = await renamedAnHourIn();
    world.deploy(joining({ asOf: ({ minutes }) => new Date(START_MS + minutes * 60_000) }));
    await world.land(records([-5, 30, 61].map((minutes) => ({ id: 1, minutes }))));
    expect((await world.rows('db.events')).map(({ note }) => note)).toEqual([null, 'before', 'after']);
  });

  test('from a missing table fails the batch', async () => {
    await expect(new World(joining()).ingest(records([{ id: 1 }]))).rejects.toThrow(/db\.users/);
  });
});

describe('computed tables', () => {
  const routing = (options) => (values) => values.toTable(events, { name: ({ note }) => note, ...options });

  test('are created on first use, on computed branches too', async () => {
    const world = worldOf(routing({ branch: ({ id }) => (id > 2 ? 'audit' : 'main') }));
    await world.land(
      records([
        { id: 1, note: 'a' },
        { id: 2, note: 'é' },
        { id: 3, note: 'b' },
      ]),
    );
    expect(await world.column('db.a', 'id')).toEqual([1]);
    expect(await world.column('db.é', 'id')).toEqual([2]);
    expect([await world.column('db.b', 'id'), await world.column('db.b', 'id', { branch: 'audit' })]).toEqual([
      [],
      [3],
    ]);
    expect(await world.catalog.loadTable('db.events')).toBeUndefined();
  });

  test.each(['../x', 'a.b', '', 'a b', 'x'.repeat(201), null, 7, 'errors'])('cannot be named %j', async (note) => {
    const world = worldOf(routing());
    expect((await world.land(records([{ id: 1, note }]))).rows).toEqual({ 'db.errors': 1 });
    expect(await world.column('db.errors', 'error_message')).toEqual([expect.stringMatching(/^The computed table/)]);
  });

  test('are bounded in number, across cold starts', async () => {
    const world = worldOf(routing({ maxTables: 2 }));
    await world.land(records([{ note: 'a' }, { note: 'b' }]));
    world.deploy();
    expect((await world.land(records([{ note: 'c' }, { note: 'a' }], { from: 2 }))).rows).toEqual({
      'db.a': 1,
      'db.errors': 1,
    });
    expect(await world.column('db.errors', 'error_message')).toEqual([expect.stringContaining('maxTables')]);
  });
});
