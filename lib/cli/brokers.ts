// What the commands that take --brokers share.
import type { BrokerCheck } from '../ingest/survey.ts';
import { kafkaAccess } from '../runtime/kafka.ts';
import { Secrets } from '../runtime/secrets.ts';
import { readSettings } from '../runtime/settings.ts';
import { type Context, UsageError } from './context.ts';
import { count } from './format/terminal.ts';
import { instantMs } from './instant.ts';
import { type Configuration, configure, type Session, withSession } from './session.ts';

export interface BrokerOptions {
  brokers?: string | true;
  since?: string;
}

const PROGRESS_EVERY_MS = 2000;
const UNIT_MS: Record<string, number> = { m: 60_000, h: 3_600_000, d: 86_400_000 };

export function withBrokers({ pipeline, settings }: Configuration, brokers: BrokerOptions['brokers']): Configuration {
  const hosts = typeof brokers === 'string' ? brokers : settings.KAFKA_BOOTSTRAP_SERVERS;
  if (!hosts?.trim()) throw new UsageError('--brokers needs HOST:PORT, since KAFKA_BOOTSTRAP_SERVERS is not set.');
  try {
    return { pipeline, settings: readSettings({ ...settings, KAFKA_BOOTSTRAP_SERVERS: hosts }) };
  } catch {
    throw new UsageError('--brokers must be HOST:PORT, or several joined by commas.');
  }
}

/** Opens the pipeline's session, and with --brokers Kafka too. */
export async function withKafka<T>(
  context: Context,
  file: string,
  options: BrokerOptions,
  use: (session: Session, kafka: BrokerCheck | undefined) => Promise<T>,
): Promise<T> {
  if (options.since !== undefined && options.brokers === undefined)
    throw new UsageError('--since goes with --brokers.');
  const sinceMs = options.since === undefined ? undefined : sinceMsOf(options.since);
  const configured = await configure(context, file);
  if (options.brokers === undefined)
    return withSession(context, configured, { create: false }, (session) => use(session, undefined));

  const configuration = withBrokers(configured, options.brokers);
  const { pipeline, settings } = configuration;
  const { KafkaBrokers } = await import('../source/kafka-brokers.ts');
  const secrets = new Secrets(settings);
  const { topics, startAt } = pipeline.source;
  const brokers = new KafkaBrokers({ access: kafkaAccess(secrets), topics, warn: (message) => context.note(message) });
  // A group of the user's own may have had offsets, from the sink that calve took over from.
  const readsFromStart = startAt === 'earliest' && !settings.KAFKA_CONSUMER_GROUP && !settings.CALVE_MAPPING_GROUP;
  const kafka = { brokers, sinceMs, readsFromStart, onProgress: progressOn(context) };
  try {
    return await withSession(context, configuration, { create: false }, (session) => use(session, kafka));
  } finally {
    await brokers.close();
    await secrets.close();
  }
}

function sinceMsOf(text: string): number {
  const [, amount, unit] = /^(\d{1,6})([mhd])$/.exec(text) ?? [];
  if (unit) return Date.now() - Number(amount) * UNIT_MS[unit]!;
  const sinceMs = instantMs('--since', text, 'a span such as 90m, 12h or 3d, ');
  if (sinceMs > Date.now()) throw new UsageError(`--since ${text} is in the future, so nothing would be checked.`);
  return sinceMs;
}

function progressOn(context: Context): BrokerCheck['onProgress'] {
  let shownAtMs = Date.now();
  return ({ topic, partition, end }, offset) => {
    if (Date.now() - shownAtMs < PROGRESS_EVERY_MS) return;
    shownAtMs = Date.now();
    context.note(`${topic}/${partition}: checked up to offset ${count(offset)} of ${count(end - 1)}`);
  };
}
