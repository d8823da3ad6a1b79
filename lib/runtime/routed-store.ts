import type { ObjectStore } from '../storage/object-store.ts';

/** Sends each location to the store that holds it. */
export class RoutedStore implements ObjectStore {
  readonly #storeFor: (location: string) => ObjectStore;
  readonly #onFailure: (error: unknown) => void;

  constructor(storeFor: (location: string) => ObjectStore, onFailure: (error: unknown) => void) {
    this.#storeFor = storeFor;
    this.#onFailure = onFailure;
  }

  get(location: string, range?: { start: number; end: number }) {
    return this.#watched(this.#storeFor(location).get(location, range));
  }

  put(location: string, bytes: Uint8Array) {
    return this.#watched(this.#storeFor(location).put(location, bytes));
  }

  putStream(location: string, chunks: AsyncIterable<Uint8Array>) {
    return this.#watched(this.#storeFor(location).putStream(location, chunks));
  }

  putIfAbsent(location: string, bytes: Uint8Array) {
    return this.#watched(this.#storeFor(location).putIfAbsent(location, bytes));
  }

  stat(location: string) {
    return this.#watched(this.#storeFor(location).stat(location));
  }

  list(folder: string, unwanted?: string) {
    return this.#storeFor(folder).list(folder, unwanted);
  }

  async delete(locations: readonly string[]) {
    for (const [store, group] of Map.groupBy(locations, this.#storeFor)) await this.#watched(store.delete(group));
  }

  #watched<T>(call: Promise<T>): Promise<T> {
    return call.catch((error: unknown) => {
      this.#onFailure(error);
      throw error;
    });
  }
}
