import { foldCase } from './field-names.ts';
import { isRecord, twoKeys } from './nested.ts';
import { attachSpellings, spellingsOf } from './spellings.ts';

const REMEMBERED_KEYS = 1024;

/**
 * Respells the top-level keys that match exactly one of `names` when letter case is ignored. Steps read fields by
 * their declared spelling, so without this a key in another case would slip past a filter and still fill its column.
 */
export function keyNormaliser(names: readonly string[]): (value: unknown) => unknown {
  const declared = new Set(names);
  const byFoldedName = Map.groupBy(declared, foldCase);
  /** Keys that are known to stay as they are. */
  const settled = new Set(declared);
  /** The last value's keys. The next value nearly always has the same ones in the same order. */
  const recent: string[] = [];

  const spellingOf = (key: string): string => {
    if (settled.has(key)) return key;
    const [name, rival] = byFoldedName.get(foldCase(key)) ?? [];
    if (name !== undefined && rival === undefined) return name;
    if (settled.size < declared.size + REMEMBERED_KEYS && key.length <= 256) settled.add(key);
    return key;
  };

  const respelled = (value: Record<string, unknown>): object => {
    const entries = new Map<string, unknown>();
    for (const [key, item] of Object.entries(value)) {
      const name = spellingOf(key);
      if (entries.has(name)) throw twoKeys(name);
      entries.set(name, item);
    }
    const copy = Object.fromEntries(entries);
    const spellings = spellingsOf(value);
    if (spellings) attachSpellings(copy, spellings);
    return copy;
  };

  return (value) => {
    if (!isRecord(value)) return value;
    let position = 0;
    for (const key in value) {
      if (recent[position] !== key) {
        if (spellingOf(key) !== key) return respelled(value);
        if (position < REMEMBERED_KEYS) recent[position] = key;
      }
      position++;
    }
    return value;
  };
}
