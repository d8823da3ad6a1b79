import { randomBytes } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';

/** Time and randomness are passed in, so that the simulator can run the real code from one seed. */
export interface Host {
  nowMs(): number;
  sleep(ms: number): Promise<void>;
  /** Until what it returns is called. */
  repeat(everyMs: number, action: () => void): () => void;
  randomBytes(count: number): Buffer;
}

export const systemHost: Host = {
  nowMs: () => Date.now(),
  sleep: (ms) => setTimeout(ms),
  repeat(everyMs, action) {
    const timer = setInterval(action, everyMs);
    return () => clearInterval(timer);
  },
  randomBytes,
};

/** 96 random bits, safe in any path. */
export function randomId(host: Host): string {
  return host.randomBytes(12).toString('hex');
}

/** Waits before attempt `attempt + 1`, with jitter so that rivals do not collide again. */
export function backOff(host: Host, attempt: number): Promise<void> {
  const ceilingMs = Math.min(2000, 50 * 2 ** attempt);
  return host.sleep(Math.ceil((ceilingMs * (1 + host.randomBytes(1).readUInt8())) / 256));
}
