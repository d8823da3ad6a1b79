/** What Node must be started with for `collectYoungGarbage` to do anything. */
export const EXPOSE_GC = '--expose-gc';

/**
 * Call it between batches. A collection costs by what is alive, which then is next to nothing. Left alone, V8 collects
 * in the middle of a batch, copies all of it to the old generation, and must soon collect that too.
 */
export function collectYoungGarbage(): void {
  globalThis.gc?.({ type: 'minor' });
}
