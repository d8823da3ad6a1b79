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

  /** For partitions of one topic, whose offsets are to be stored together. */
  begin(): Claim {
    return new Claim(this.#ports, this);
  }
}

export class Claim {
  readonly #ports: Pick<Ports, 'log' | 'host'>;
  readonly #attempts: Attempts;
  readonly #stopRenewing: () => void;
  #from: readonly Position[] = [];
  #saving: Promise<unknown> = Promise.resolve();

  constructor(ports: Pick<Ports, 'log' | 'host'>, attempts: Attempts) {
    this.#ports = ports;
    this.#attempts = attempts;
    this.#stopRenewing = ports.host.repeat(RENEW_EVERY_MS, () => void this.#renew().catch(() => {}));
  }

  /** Call it before work on any of them, with the same one first each time. */
  async extendTo(from: readonly Position[]): Promise<void> {
    if (from.length === this.#from.length) return;
    this.#from = from;
    await this.#renew();
  }

  /** `failed` says, by partition, whether each that failed is to blame. Without it all failed, and none is. */
  async end(failed: Map<number, boolean> | undefined): Promise<void> {
    this.#stopRenewing();
    if (failed?.size !== 0) await this.#save(0, (partition) => failed?.get(partition)).catch(() => {});
  }

  #renew(): Promise<void> {
    return this.#save(this.#ports.host.nowMs() + CLAIM_MS, () => true);
  }

  /** In turn, so that a renewal cannot overwrite what came after it. */
  async #save(claimedUntilMs: number, isBlamed: (partition: number) => boolean | undefined): Promise<void> {
    if (this.#from.length === 0) return;
    const { topic, topicId } = this.#from[0]!;
    const starts = this.#from.map((each): PullNote['starts'][number] => [
      each.partition,
      each.next,
      this.#attempts.failuresAt(each) + Number(isBlamed(each.partition) ?? false),
    ]);
    const saved = this.#saving.then(() => this.#ports.log.putPullNote({ topic, topicId, starts, claimedUntilMs }));
    this.#saving = saved.catch(() => {});
    return saved;
  }
}
