// The schemas that a process has fetched.
import pMap from 'p-map';
import { DefinitionError, messageOf, TransientError } from '../../errors.ts';
import { LIMITS } from '../../limits.ts';
import { decompressed } from '../compressed.ts';
import type { Context, DecoderSettings, Wire } from '../decoder.ts';
import { apicurioSchema, isForApicurio } from './apicurio.ts';
import { confluentSchema } from './confluent.ts';
import { type Format, formatOf, type Read } from './formats.ts';
import { type Frame, frameOf, type RegisteredSchema } from './frames.ts';
import { RegistryServers } from './http.ts';
import type { SchemaRegistryOptions } from './options.ts';

const LOOKUPS_IN_FLIGHT = 8;
/** Twice the keys and values of the largest batch, so that nothing is forgotten between `prepare` and `read`. */
const CACHED_SCHEMAS = 40_000;
/** A key may be any bytes, and some of those look like framing. */
const UNKNOWN_KEY_SCHEMAS = 3;

/** `failure` is what its records get. A passing one is asked about again with each batch. */
type Known = Format | { failure: Error; isPassing: boolean };

const keyOf = ({ kind, id }: Frame) => (kind === 'id' ? id : `${kind} ${id}`);
const named = ({ kind, id, form }: Frame) => (kind === 'id' ? String(id) : `${id} (the framing is ${form})`);

export const isConfigured = ({ url }: SchemaRegistryOptions, settings: DecoderSettings) =>
  Boolean(url ?? settings.SCHEMA_REGISTRY_URL) || (settings.SCHEMA_REGISTRY_GLUE ?? 'false') !== 'false';

export class Schemas {
  readonly #options: SchemaRegistryOptions;
  /** Least recently used first. */
  readonly #known = new Map<number | string, Known>();

  constructor(options: SchemaRegistryOptions) {
    this.#options = options;
  }

  /** A registry that cannot be asked fails the batch: for values at once, and for keys if one of them is then read. */
  async prepare(payloads: readonly Buffer[], settings: DecoderSettings, contexts: readonly Context[] = []) {
    const urls = this.#options.url ?? settings.SCHEMA_REGISTRY_URL;
    const servers = urls ? new RegistryServers(urls, this.#options, settings) : undefined;
    const areKeys = contexts[0]?.isKey ?? false;
    const missing = framesByLikelihood(payloads, contexts).filter((frame) => {
      const known = this.#known.get(keyOf(frame));
      if (known) this.#remember(frame, known);
      return !known || ('failure' in known && known.isPassing);
    });
    let unknown = 0;
    let outage: Error | undefined;
    const lookUp = async (frame: Frame): Promise<void> => {
      if (!outage && unknown >= (areKeys ? UNKNOWN_KEY_SCHEMAS : LIMITS.unknownSchemasPerBatch)) return;
      try {
        if (outage) throw outage;
        const schema = frame.id === 0 ? undefined : await this.#fetch(frame, servers, settings);
        if (!schema) throw new Error(`The schema registry has no schema ${named(frame)}`);
        this.#remember(frame, await formatOf(schema, this.#options).catch((error: unknown) => unusable(frame, error)));
      } catch (error) {
        if (error instanceof TransientError) outage = error;
        if (error instanceof DefinitionError || (outage && !areKeys)) throw error;
        unknown++;
        this.#remember(frame, { failure: error as Error, isPassing: true });
      }
    };
    await pMap(missing, lookUp, { concurrency: areKeys ? 1 : LOOKUPS_IN_FLIGHT });
  }

  /** Undefined for a payload with no framing. */
  read(payload: Buffer, context: Context | undefined): Read | undefined {
    const frame = frameOf(payload, context);
    if (!frame) return undefined;
    const known = this.#known.get(keyOf(frame));
    if (!known) {
      const limit = context?.isKey ? UNKNOWN_KEY_SCHEMAS : LIMITS.unknownSchemasPerBatch;
      throw new Error(
        `Schema ${frame.id} was not looked up: the batch passed the limit of ${limit} unknown schema ids`,
      );
    }
    if ('failure' in known) throw known.failure;
    const body = payload.subarray(frame.start);
    return known.read(frame.isCompressed ? decompressed(body, 'zlib') : body, frame);
  }

  wireOf(payload: Buffer, context: Context): Wire | undefined {
    const frame = frameOf(payload, context);
    const known = frame && !frame.isCompressed ? this.#known.get(keyOf(frame)) : undefined;
    return known && 'wire' in known && known.wire
      ? { start: frame!.start, avro: known.wire.avro, columns: known.wire.columns }
      : undefined;
  }

  async #fetch(
    frame: Frame,
    servers: RegistryServers | undefined,
    settings: DecoderSettings,
  ): Promise<RegisteredSchema | undefined> {
    const { SCHEMA_REGISTRY_GLUE: glue = 'false' } = settings;
    if (frame.kind === 'glue' && glue !== 'false') {
      return (await import('./glue.ts')).glueSchema(String(frame.id), glue === 'true' ? undefined : glue);
    }
    if (frame.kind === 'glue' || !servers) {
      const setting = frame.kind === 'glue' ? 'SCHEMA_REGISTRY_GLUE=true' : 'SCHEMA_REGISTRY_URL';
      throw new Error(
        `The record has schema registry framing (${frame.form}). Set ${setting}, or the construct's schemaRegistry`,
      );
    }
    return isForApicurio(servers, frame)
      ? apicurioSchema(servers, frame, this.#options)
      : confluentSchema(servers, frame);
  }

  #remember(frame: Frame, known: Known): void {
    this.#known.delete(keyOf(frame));
    this.#known.set(keyOf(frame), known);
    const [oldest] = this.#known.keys();
    if (this.#known.size > CACHED_SCHEMAS) this.#known.delete(oldest!);
  }
}

/** It makes error rows: no retry would mend it, and it must not hold up other records. */
function unusable({ id }: Frame, error: unknown): Known {
  return { failure: new Error(`Schema ${id} of the registry cannot be used: ${messageOf(error)}`), isPassing: false };
}

/** Real ids recur and are small. Bytes that only look like framing give scattered ones, which should come last. */
function framesByLikelihood(payloads: readonly Buffer[], contexts: readonly Context[]): Frame[] {
  const seen = new Map<number | string, { frame: Frame; count: number }>();
  for (const [index, payload] of payloads.entries()) {
    const frame = frameOf(payload, contexts[index]);
    if (frame) (seen.get(keyOf(frame)) ?? seen.set(keyOf(frame), { frame, count: 0 }).get(keyOf(frame))!).count++;
  }
  const idOf = ({ frame }: { frame: Frame }) => Number(frame.id) || 0;
  return [...seen.values()].sort((a, b) => b.count - a.count || idOf(a) - idOf(b)).map(({ frame }) => frame);
}
