import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { ObjectNotFoundError } from '../../lib/storage/object-store.ts';

/** What every ObjectStore must do. `open` gives a store and an empty folder in it. */
export function testStoreBehaviour(open) {
  const textOf = async (bytes) => Buffer.from(await bytes).toString();
  const listed = async (store, folder) =>
    (await Array.fromAsync(store.list(folder))).map((each) => each.location).sort();

  test('returns what was last put, whole or by range', async () => {
    const { store, folder } = open();
    const location = `${folder}/a/b`;
    await store.put(location, Buffer.from('a longer first version'));
    await store.put(location, Buffer.from('..0123456789').subarray(2));
    expect(await textOf(store.get(location))).toBe('0123456789');
    expect(await textOf(store.get(location, { start: 2, end: 5 }))).toBe('234');
    expect(await textOf(store.get(location, { start: 8, end: 50 }))).toBe('89');
    expect(await textOf(store.get(location, { start: 4, end: 4 }))).toBe('');
    expect(await store.stat(location)).toEqual({ location, sizeBytes: 10, modifiedMs: expect.closeTo(Date.now(), -6) });
  });

  test('tells when an object is missing', async () => {
    const { store, folder } = open();
    await expect(store.get(`${folder}/absent`)).rejects.toThrow(ObjectNotFoundError);
    expect(await store.stat(`${folder}/absent`)).toBeUndefined();
    expect(await listed(store, `${folder}/absent`)).toEqual([]);
  });

  test('takes names literally, lists only the folder asked for, and deletes', async () => {
    const { store, folder } = open();
    const names = ['a%2Fb', 'a/b', 'a b', 'a%20b', 'a+b', 'q?x=1#y', '<&>é🧊'];
    const locations = names.map((name) => `${folder}/t/${name}`);
    for (const location of [...locations, `${folder}/t2/other`]) await store.put(location, Buffer.from(location));
    expect(await Promise.all(locations.map((location) => textOf(store.get(location))))).toEqual(locations);
    expect(await listed(store, `${folder}/t`)).toEqual(locations.toSorted());
    await store.delete([...locations.slice(1), `${folder}/absent`]);
    await store.delete([]);
    expect(await listed(store, `${folder}/t/`)).toEqual([locations[0]]);
  });

  test('lets exactly one of several conditional puts win', async () => {
    const { store, folder } = open();
    const bodies = [...'abcdef'];
    const won = await Promise.all(bodies.map((body) => store.putIfAbsent(`${folder}/once`, Buffer.from(body))));
    expect(bodies.filter((_, index) => won[index])).toEqual([await textOf(store.get(`${folder}/once`))]);
    expect(await listed(store, folder)).toEqual([`${folder}/once`]);
  });

  test.each([0, 1000, 32 << 20, (64 << 20) + 1000])('stores a stream of %i bytes', async (size) => {
    const { store, folder } = open();
    const content = randomBytes(size);
    async function* chunks() {
      for (let start = 0; start < size; start += 3_000_001) yield content.subarray(start, start + 3_000_001);
    }
    await store.putStream(`${folder}/stream`, chunks());
    expect(content.equals(await store.get(`${folder}/stream`))).toBe(true);
  });

  test('leaves nothing of a stream that fails', async () => {
    const { store, folder } = open();
    async function* failing() {
      yield Buffer.alloc(33 << 20);
      throw new Error('the source failed');
    }
    await expect(store.putStream(`${folder}/stream`, failing())).rejects.toThrow(/^the source failed$/);
    expect(await listed(store, folder)).toEqual([]);
  });
}
