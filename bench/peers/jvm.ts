// The settings that both Java peers get.
import { writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { findJavaHome } from '../../localstack/servers/java.ts';
import type { StackSettings } from '../../localstack/settings.ts';
import type { Child } from './children.ts';
import type { Arena } from './contender.ts';

export type Properties = Record<string, string | number | boolean>;

/** The collector that uses least CPU on few cores, and a heap with room for two open row groups. */
export const JVM_FLAGS = ['-XX:+UseParallelGC', '-Xmx512m'];

/** Large fetches, as calve's poller makes. A workload stays unseen until its transaction commits. */
export const CONSUMER_SETTINGS: Properties = {
  'max.poll.records': 5000,
  'max.partition.fetch.bytes': 1024 * 1024,
  'fetch.max.bytes': 8 * 1024 * 1024,
  'receive.buffer.bytes': 1024 * 1024,
  'isolation.level': 'read_committed',
  'enable.metrics.push': false,
};

export function catalogSettings(stack: StackSettings): Properties {
  return {
    uri: stack.POLARIS_URI,
    warehouse: stack.POLARIS_WAREHOUSE,
    'rest.auth.type': 'oauth2',
    'oauth2-server-uri': `${stack.POLARIS_URI}/v1/oauth/tokens`,
    credential: stack.POLARIS_CREDENTIAL,
    scope: stack.POLARIS_SCOPE,
    'rest-metrics-reporting-enabled': false,
    'io-impl': 'org.apache.iceberg.aws.s3.S3FileIO',
    's3.endpoint': stack.S3_ENDPOINT,
    's3.path-style-access': true,
    's3.access-key-id': stack.S3_ACCESS_KEY,
    's3.secret-access-key': stack.S3_SECRET_KEY,
    'client.region': stack.CLIENT_REGION,
  };
}

export const prefixed = (prefix: string, properties: Properties): Properties =>
  Object.fromEntries(Object.entries(properties).map(([name, value]) => [prefix + name, value]));

export function writeProperties(file: string, properties: Properties): string {
  const lines = Object.entries(properties).map(
    ([name, value]) => `${name}=${String(value).replaceAll('\\', '\\\\')}\n`,
  );
  writeFileSync(file, lines.join(''));
  return file;
}

export function startJvm({ children, directory }: Arena, name: string, classPath: string[], args: string[]): Child {
  return children.start(name, join(findJavaHome(), 'bin/java'), [
    ...JVM_FLAGS,
    // Compiler threads then never end, so their time can be read.
    '-XX:-UseDynamicNumberOfCompilerThreads',
    '-XX:+ExitOnOutOfMemoryError',
    '-Djava.net.preferIPv4Stack=true',
    `-Djava.io.tmpdir=${directory}`,
    '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn',
    ...['-cp', classPath.join(delimiter)],
    ...args,
  ]);
}
