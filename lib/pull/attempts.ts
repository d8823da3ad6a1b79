// What runs with nobody watching tell one another: which partitions are being read, and how often a batch has failed.
//
// A record can end the process, which then has no chance to say so. A note is therefore written before each batch, as if
// it had failed. It speaks of a partition only for as long as the group stands where that batch began.
import type { PullNote } from '../log/notes.ts';
import { partitionKey } from '../log/partitions.ts';
import type { Ports } from '../ports.ts';
import type { Position } from '../source/group.ts';

/** Over before the next minute's run, so that a death costs only its own. */
const CLAIM_MS = 40_000;
const RENEW_EVERY_MS = 15_000;

const placeOf = (position: Omit<Position, 'end'>) => `${partitionKey(position)} ${position.topicId} ${position.next}`;

export class Attempts {
  readonly #ports: Pick<Ports, 'log' | 'host'>;
  readonly #failures = new Map<string, number>();
  readonly #claimed = new Set<string>();

  constructor(ports: Pick<Ports, 'log' | 'host'>, notes: readonly PullNote[]) {
    this.#ports = ports;
    for (const { topic, topicId, starts, claimedUntilMs } of notes) {
      const claimMs = claimedUntilMs - ports.host.nowMs();
      for (const [partition, next, failures] of starts) {
        const place = placeOf({ topic, topicId, partition, next });
        this.#failures.set(place, Math.max(failures, this.#failures.get(place) ?? 0));
        if (claimMs > 0 && claimMs <= 2 * CLAIM_MS) this.#claimed.add(place);
      }
    }
  }

  /** Another run is at work on it. Reading it too would be safe, and a waste. */
  isClaimed(position: Position): boolean {
    return this.#claimed.has(placeOf(position));
  }

  failuresAt(position: Position): number {
    return this.#failures.get(placeOf(position)) ?? 0;
  }

  /** `work` gives, by partition, whether each that failed is to blame. If it throws, none is. */
  async during(from: readonly Position[], work: () => Promise<Map<number, boolean>>): Promise<void> {
    const { log, host } = this.#ports;
    const { topic, topicId } = from[0]!;
    let saving: Promise<unknown> = Promise.resolve();
    // In turn, so that a renewal cannot overwrite what came after it.
    const save = (claimedUntilMs: number, isBlamed: (partition: number) => boolean | undefined) => {
      const starts = from.map((each): PullNote['starts'][number] => [
        each.partition,
        each.next,
        this.failuresAt(each) + Number(isBlamed(each.partition) ?? false),
      ]);
      const saved = saving.then(() => log.putPullNote({ topic, topicId, starts, claimedUntilMs }));
      saving = saved.catch(() => {});
      return saved;
    };
    const claim = () => save(host.nowMs() + CLAIM_MS, () => true);
    await claim();
    const stopRenewing = host.repeat(RENEW_EVERY_MS, () => void claim().catch(() => {}));
    let failed: Map<number, boolean> | undefined;
    try {
      failed = await work();
    } finally {
      stopRenewing();
      if (failed?.size !== 0) await save(0, (partition) => failed?.get(partition)).catch(() => {});
    }
  }
}
