import type { Host } from './host.ts';
import type { Catalog } from './iceberg/catalog/catalog.ts';
import type { CommitLog } from './log/commit-log.ts';
import type { OutputMessage } from './pipeline/record.ts';
import type { ObjectStore } from './storage/object-store.ts';

export interface Producer {
  /** Resolves once the brokers have acknowledged every message. */
  send(messages: readonly OutputMessage[]): Promise<void>;
}

/** The outside world, as the jobs see it. Lambda, the command line and the simulator each supply their own. */
export interface Ports {
  host: Host;
  log: CommitLog;
  catalog: Catalog;
  /** With our own credentials. Tables are reached through `Table.store`, and through this when the catalog is down and vends none. */
  store: ObjectStore;
  producer: Producer;
  /** The folder where Lambda leaves the batches it gave up on, if there is one. */
  divertedLocation?: string;
  /** Settings by their documented names, secrets included, for decoders. */
  settings: Readonly<Record<string, string | undefined>>;
}
