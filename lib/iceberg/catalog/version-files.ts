import { gunzipSync } from 'node:zlib';
import { asBuffer } from '../../spec/values.ts';
import { ObjectNotFoundError, type ObjectStore } from '../../storage/object-store.ts';

export interface Version {
  number: number;
  location: string;
  json: Buffer;
}

/** Beyond this many steps from the hint, a listing is quicker. */
const MAX_PROBES = 32;
const MAX_ATTEMPTS = 8;
const VERSION_FILE = /^v(\d+)(?:\.gz)?\.metadata\.json$/;

/**
 * One table's `vN.metadata.json` files. Whoever creates N + 1 has committed; `version-hint.text` only saves a listing.
 *
 * Deleting old versions frees their names, so a writer that stalled could create one again and believe that it had
 * committed. Versions are therefore deleted oldest first: such a file is known by its predecessor being gone.
 */
export class VersionFiles {
  readonly #store: ObjectStore;
  readonly #folder: string;

  constructor(store: ObjectStore, tableLocation: string) {
    this.#store = store;
    this.#folder = `${tableLocation}/metadata`;
  }

  async latest(): Promise<Version | undefined> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const hinted = Number((await this.#get(`${this.#folder}/version-hint.text`))?.toString());
      const probed = Number.isSafeInteger(hinted) && hinted > 0 ? await this.#probeFrom(hinted) : undefined;
      const version = probed ?? (await this.#read(await this.#highestListed()));
      if (version === undefined && (await this.#highestListed()) === 0) return undefined;
      if (version === undefined) continue;
      // A writer died before the hint, and PyIceberg and DuckDB look no further than it.
      if (version.number !== hinted) await this.#writeHint(version.number);
      return version;
    }
    throw new Error(`versions in ${this.#folder} vanish faster than they can be read`);
  }

  /** Undefined if another writer made that version first. Throws if there is no telling. */
  async publish(base: Version | undefined, json: Buffer): Promise<Version | undefined> {
    const number = (base?.number ?? 0) + 1;
    const location = this.#locationOf(number);
    // A store that retries may find its own first try in the way.
    if (!(await this.#store.putIfAbsent(location, json)) && !(await this.#get(location))?.equals(json))
      return undefined;
    const isSuccessor = base
      ? (await this.#read(base.number))?.json.equals(base.json)
      : (await this.#highestListed()) === 1;
    if (!isSuccessor) {
      // With a successor it may be real, and goes in its turn. Without one it is a stray.
      if (!(await this.#exists(number + 1))) await this.#store.delete([location]);
      throw new Error(`the table moved on or was dropped while version ${number} was being written`);
    }
    await this.#writeHint(number);
    return { number, location, json };
  }

  /** Includes what an earlier writer died before deleting. */
  async deleteBefore(oldestKept: number): Promise<void> {
    const doomed: number[] = [];
    for (let number = oldestKept - 1; number > 0 && (await this.#exists(number)); number--) doomed.push(number);
    for (const newest of doomed.reverse()) {
      // A stalled writer may have made an older one again, and left it because this one was still there.
      for (let number = newest; number > 0; number--) {
        const location = await this.#exists(number);
        if (location) await this.#store.delete([location]);
        else if (number < newest) break;
      }
    }
  }

  async exist(): Promise<boolean> {
    return (await this.#highestListed()) > 0;
  }

  #locationOf(number: number, extension = ''): string {
    return `${this.#folder}/v${number}${extension}.metadata.json`;
  }

  async #exists(number: number): Promise<string | undefined> {
    const plain = await this.#store.stat(this.#locationOf(number));
    return (plain ?? (await this.#store.stat(this.#locationOf(number, '.gz'))))?.location;
  }

  async #get(location: string): Promise<Buffer | undefined> {
    try {
      return asBuffer(await this.#store.get(location));
    } catch (error) {
      if (error instanceof ObjectNotFoundError) return undefined;
      throw error;
    }
  }

  async #read(number: number): Promise<Version | undefined> {
    if (number === 0) return undefined;
    for (const extension of ['', '.gz']) {
      const location = this.#locationOf(number, extension);
      const bytes = await this.#get(location);
      if (bytes) return { number, location, json: extension ? gunzipSync(bytes) : bytes };
    }
    return undefined;
  }

  async #probeFrom(hinted: number): Promise<Version | undefined> {
    for (let number = hinted; number < hinted + MAX_PROBES; number++) {
      if (await this.#exists(number + 1)) continue;
      const version = await this.#read(number);
      return number > 1 && (await this.#exists(number - 1)) ? version : undefined;
    }
    return undefined;
  }

  async #highestListed(): Promise<number> {
    let highest = 0;
    for await (const { location } of this.#store.list(this.#folder)) {
      highest = Math.max(highest, Number(VERSION_FILE.exec(location.slice(this.#folder.length + 1))?.[1] ?? 0));
    }
    return highest;
  }

  /** A failure undoes no commit and must not stop a reader without write access. The next load tries again. */
  async #writeHint(number: number): Promise<void> {
    try {
      // Hadoop keeps a checksum beside each local file, and distrusts a hint that no longer matches it.
      await this.#store.delete([`${this.#folder}/.version-hint.text.crc`]);
      // A quicker writer's hint may have just been overwritten with ours.
      for (let newest = number; newest < number + MAX_PROBES; newest++) {
        await this.#store.put(`${this.#folder}/version-hint.text`, Buffer.from(String(newest)));
        if (!(await this.#exists(newest + 1))) return;
      }
    } catch {
      return;
    }
  }
}
