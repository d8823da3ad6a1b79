import { valueConverter } from '../convert/value.ts';
import type { EnrichStep } from '../pipeline/steps.ts';
import { millisecondsConverter } from './event-time.ts';
import { call, eachItem, setField, type Item } from './item.ts';
import type { OpenLookup } from './lookup.ts';

export function enricher(
  step: EnrichStep,
  inPlace: boolean,
  openLookup: OpenLookup,
): (items: Item[]) => Promise<Item[]> {
  const { from, asOf } = step;
  const keyGetters = Object.values(step.on);
  const toMs = millisecondsConverter({ name: 'asOf', timeZone: from.timeZone });
  const lookup = openLookup({
    table: from.name,
    branch: from.branch,
    keyColumns: Object.keys(step.on),
    refreshMs: step.refreshSeconds * 1000,
    maxBytes: step.maxMegabytes * 1024 * 1024,
  });

  return async (items) => {
    if (items.length === 0) return items;
    const matches = await lookup.find((keyFields) => {
      const converters = keyFields.map(({ type, name }) => valueConverter(type, { name, timeZone: from.timeZone }));
      return items.map((item) => {
        try {
          const key = converters.map((convert, index) => convert(call(keyGetters[index]!, item)));
          return { key, asOfMs: asOf && toMs(call(asOf, item)) };
        } catch (error) {
          item.fail('transformation_error', error);
          return undefined;
        }
      });
    });
    let index = 0;
    return eachItem(items, (item) => {
      const match = matches[index++];
      if (match instanceof Error) throw match;
      if (item.failure) return false;
      return setField(item, step.field, match, inPlace);
    });
  };
}
