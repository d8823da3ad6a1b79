// Virtual time, and the record of what happened in it.
import { createHash } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';

export const MINUTE_MS = 60_000;
export const DAY_MS = 24 * 60 * MINUTE_MS;

const START_MS = Date.UTC(2025, 5, 1);
const MAX_EVENTS = 200_000;

export class Timeline {
  nowMs = START_MS;
  /** How often each thing happened, by name. */
  counts = {};
  /** The first broken invariant. It ends the run. */
  violation;
  /** The next one last. */
  #events = [];
  #handled = 0;
  #hash = createHash('sha256');
  #print;

  constructor(print) {
    this.#print = print;
  }

  after(delayMs, action) {
    const atMs = this.nowMs + Math.max(0, Math.round(delayMs));
    this.#events.splice(this.#events.findLastIndex((event) => event.atMs > atMs) + 1, 0, { atMs, action });
  }

  /** For so long, or until nothing is left. Each event is atomic, and all that it wakes runs until it waits again. */
  async run(forMs = Infinity) {
    const untilMs = this.nowMs + forMs;
    await setImmediate();
    while (this.#events.at(-1)?.atMs <= untilMs && !this.violation) {
      if (++this.#handled > MAX_EVENTS) return this.violate('stuck', 'the system does not come to rest');
      const { atMs, action } = this.#events.pop();
      this.nowMs = atMs;
      await action();
      await setImmediate();
    }
    if (untilMs < Infinity) this.nowMs = untilMs;
  }

  note(text) {
    const line = `${((this.nowMs - START_MS) / 1000).toFixed(3)} ${text}`;
    this.#hash.update(line);
    this.#print?.(line);
  }

  count(name, times = 1) {
    if (times > 0) this.counts[name] = (this.counts[name] ?? 0) + times;
  }

  violate(kind, detail) {
    this.note(`VIOLATION ${kind}: ${detail}`);
    this.violation ??= { kind, detail };
  }

  traceHash() {
    return this.#hash.copy().digest('hex').slice(0, 16);
  }
}
