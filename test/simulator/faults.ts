// One process's calls to the outside: each takes time to arrive and time to return, and either leg can go wrong.
import { CatalogError } from '../../lib/iceberg/catalog/catalog.ts';
import { MINUTE_MS } from './timeline.ts';

export const LAMBDA_LIFE_MS = 15 * MINUTE_MS;
const MAX_SKEW_MS = 2000;
// The few writes that decide something would otherwise get too few of the faults.
const DECISIVE_FACTOR = 15;
const WRITE_FACTOR = 3;

/** A stall fails nothing, and the others apply to few calls. */
const FACTORS = { stall: 5, partial: 10, falseReply: 4 };

const always = () => true;
const writes = (call) => call.isWrite;

/** To which calls each applies. */
export const FAULTS = {
  crashBefore: always,
  crashAfter: always,
  throttle: always,
  expiredToken: always,
  lostReply: always,
  stall: always,
  /** It lands, and the reply says that it did not. */
  falseReply: (call) => call.falseReply,
  /** It times out, and lands afterwards. */
  lateLanding: writes,
  /** A first try, which the client gave up on, lands after the one that was answered. */
  repeat: writes,
  /** Some of a batch lands. */
  partial: (call) => call.partially,
};

export class Process {
  isAlive = true;
  #sim;
  #diesAtMs = Infinity;

  constructor(sim, job, name) {
    const { random, timeline } = (this.#sim = sim);
    const skewMs = random.int(-MAX_SKEW_MS, MAX_SKEW_MS);
    this.job = job;
    this.name = name;
    this.host = {
      nowMs: () => timeline.nowMs + skewMs,
      randomBytes: (count) => random.bytes(count),
      // A claim is never renewed, which is the worst that can become of it.
      repeat: () => () => {},
      sleep: (ms) => new Promise((resolve) => timeline.after(ms, resolve)),
    };
  }

  beginInvocation() {
    this.#diesAtMs = this.#sim.timeline.nowMs + LAMBDA_LIFE_MS;
  }

  /** A dead process's code runs on to its end, which frees what it holds, but reaches nothing. */
  #survives() {
    const { timeline } = this.#sim;
    if (this.isAlive && timeline.nowMs > this.#diesAtMs) {
      this.isAlive = false;
      timeline.count('lambda.timeout');
    }
    return this.isAlive;
  }

  #faultFor(call) {
    const { plan, random, timeline, downUntilMs, hasFaults } = this.#sim;
    if (!hasFaults) return undefined;
    if (timeline.nowMs < downUntilMs[call.service]) return 'outage';
    let left = random.fraction() / (call.isDecisive ? DECISIVE_FACTOR : call.isWrite ? WRITE_FACTOR : 1);
    for (const name in FAULTS) {
      const rate = plan.faults[name] * (FACTORS[name] ?? 1);
      if (FAULTS[name](call) && (left -= rate) < 0) return name;
    }
    return undefined;
  }

  #latencyMs() {
    const { random } = this.#sim;
    return random.chance(0.02) ? random.scale(50, 3000) : random.int(1, 15);
  }

  #stallMs(plannedMs) {
    const sim = this.#sim;
    if (sim.overtakesLeft === 0 || !sim.random.chance(0.5)) return plannedMs;
    sim.overtakesLeft--;
    sim.timeline.after(0, () => void sim.actors.overtake());
    return plannedMs + MINUTE_MS;
  }

  /** `call` has a `service`, a `text` for the trace, the `effect` on that service, and what FAULTS asks about. */
  call(call) {
    const { random, timeline } = this.#sim;
    if (!this.#survives()) return Promise.reject(new Error('The process is dead'));
    const fault = this.#faultFor(call);
    if (fault) timeline.count(`${call.service}.${fault}`);
    const note = (outcome) => timeline.note(`${this.name} ${call.service} ${call.text} ${outcome}`);
    const land = async (effect = call.effect) => {
      const outcome = await effect().then(
        (value) => ({ value }),
        (error) => ({ error }),
      );
      note(`${outcome.error ? `-> ${outcome.error.message}` : outcome.value === false ? '-> false' : 'ok'}`);
      return outcome;
    };
    const failure = () => {
      const message = `The simulated ${call.service} failed: ${fault}`;
      const kind = fault === 'expiredToken' ? 'refused' : 'unknown';
      return { error: call.service === 'catalog' ? new CatalogError(kind, message) : new Error(message) };
    };
    const longMs = () => (random.chance(0.1) ? random.int(0, 2 * LAMBDA_LIFE_MS) : random.scale(200, 30_000));
    const landLater = () => timeline.after(Math.min(longMs(), LAMBDA_LIFE_MS), land);

    const arrive = async () => {
      if (fault) note(`FAULT ${fault}`);
      if (fault === 'crashBefore' || fault === 'crashAfter') this.isAlive = false;
      if (fault === 'lateLanding' || fault === 'repeat') landLater();
      if (fault === 'partial') await land(call.partially);
      if (['crashBefore', 'throttle', 'expiredToken', 'outage', 'lateLanding', 'partial'].includes(fault)) {
        return failure();
      }
      const outcome = await land();
      if (fault === 'lostReply') return failure();
      return fault === 'falseReply' && !outcome.error ? call.falseReply() : outcome;
    };
    // A stalled request may outlive its sender, by half an hour at most.
    const stalledLeg = fault === 'stall' && random.pick(['request', 'reply']);
    const travel = (leg, then) =>
      timeline.after(leg === stalledLeg ? this.#stallMs(longMs()) : this.#latencyMs(), then);
    return new Promise((resolve, reject) => {
      travel('request', async () => {
        const { value, error } = await arrive();
        travel('reply', () => {
          if (!this.#survives()) reject(new Error('The process is dead'));
          else if (error) reject(error);
          else resolve(value);
        });
      });
    });
  }
}
