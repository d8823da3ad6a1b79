// Tells a failure of the outside world from one that a record may have caused.
import type { Table } from '../iceberg/catalog/catalog.ts';
import type { Ports } from '../ports.ts';

/** What calve throws when a service, a table or the pipeline is at fault. */
const NEVER_THE_RECORD = new Set(['TransientError', 'DefinitionError', 'StopError', 'CatalogError', 'ScanError']);
/** A broker that answers so is up, and will never take that message. */
const REFUSED_MESSAGE = /^(MESSAGE_TOO_LARGE|RECORD_LIST_TOO_LARGE|INVALID_RECORD)$/;
const MAX_CAUSES = 10;

/** The same ports, which now remember each error that comes out of them. */
export function watchPorts(ports: Ports): { ports: Ports; isOutage: (error: unknown) => boolean } {
  const fromPorts = new WeakSet<object>();
  const remember = (error: unknown): never => {
    const { codes = [] } = (error ?? {}) as { codes?: string[] };
    if (error instanceof Object && !codes.some((code) => REFUSED_MESSAGE.test(code))) fromPorts.add(error);
    throw error;
  };
  const watched = <Port extends object>(port: Port, onResult = (result: unknown) => result): Port =>
    new Proxy(port, {
      get(target, name) {
        const member: unknown = Reflect.get(target, name);
        if (typeof member !== 'function') return member;
        return (...args: unknown[]): unknown => {
          const result: unknown = member.apply(target, args);
          if (result instanceof Promise) return result.then(onResult, remember);
          return result instanceof Object && Symbol.asyncIterator in result ? watched(result) : result;
        };
      },
    });
  const withWatchedStore = (result: unknown) => {
    const table = result as Table | undefined;
    return table?.store ? { ...table, store: watched(table.store) } : result;
  };

  const isOutage = (error: unknown, depth = 0): boolean =>
    error instanceof Error &&
    (NEVER_THE_RECORD.has(error.name) ||
      fromPorts.has(error) ||
      (depth < MAX_CAUSES && isOutage(error.cause, depth + 1)));
  const { log, store, producer, catalog } = ports;
  return {
    ports: {
      ...ports,
      log: watched(log),
      store: watched(store),
      producer: watched(producer),
      catalog: watched(catalog, withWatchedStore),
    },
    isOutage,
  };
}
