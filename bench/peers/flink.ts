import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { LOOPBACK } from '../../localstack/layout.ts';
import { ICEBERG_VERSION } from '../../localstack/servers/install.ts';
import type { Contender } from './contender.ts';
import { FLINK_VERSION, installFlink } from './install.ts';
import { catalogSettings, CONSUMER_SETTINGS, prefixed, startJvm, writeProperties } from './jvm.ts';
import { COMMIT_EVERY_SECONDS, TABLE_NAME } from './terms.ts';

const ADDRESS_SETTINGS = [
  'jobmanager.bind-host',
  'jobmanager.rpc.address',
  'taskmanager.bind-host',
  'taskmanager.host',
  'rest.bind-address',
  'rest.address',
];

/** The job manager and one task manager share a JVM, which takes less memory than a real cluster's two. */
export const flink: Contender = {
  title: `Flink ${FLINK_VERSION}, Iceberg sink ${ICEBERG_VERSION}`,
  install: installFlink,

  async start(arena) {
    const { stack, namespace, topic, directory } = arena;
    const { jars, classes } = await installFlink();
    const settings = writeProperties(join(directory, 'flink.properties'), {
      ...prefixed('catalog.', catalogSettings(stack)),
      ...prefixed('kafka.', { 'bootstrap.servers': stack.KAFKA_BOOTSTRAP_SERVERS, ...CONSUMER_SETTINGS }),
      ...prefixed('flink.', {
        ...Object.fromEntries(ADDRESS_SETTINGS.map((name) => [name, LOOPBACK])),
        'rest.bind-port': 0,
        'web.submit.enable': false,
        'security.delegation.tokens.enabled': false,
        'parallelism.default': 1,
        'pipeline.object-reuse': true,
        'execution.checkpointing.interval': `${COMMIT_EVERY_SECONDS} s`,
        'execution.checkpointing.dir': pathToFileURL(join(directory, 'checkpoints')).href,
        'restart-strategy.type': 'none',
        // Only file lists cross the network stack, and its buffers are allocated at the start.
        'taskmanager.memory.network.min': '8 mb',
        'taskmanager.memory.network.max': '8 mb',
      }),
    });
    const args = ['FlinkJob', topic, `${namespace}.${TABLE_NAME}`, settings];
    return { core: [startJvm(arena, 'flink', [classes, join(jars, '*')], args)] };
  },
};
