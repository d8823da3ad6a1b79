import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { LOOPBACK, portsFrom, stackDirectory } from '../../../localstack/layout.ts';
import { withLock } from '../../../localstack/lock.ts';
import { isRunning, serverDirectory, startProcess } from '../../../localstack/processes.ts';
import { install } from '../../../localstack/servers/install.ts';
import { QUICK_START_FLAGS } from '../../../localstack/servers/java.ts';
import { decodeReply, encodeRequest, engineScript, engineSettings, type Row } from './engine.ts';
import { stack } from './stack.ts';

const port = portsFrom(stack.CALVE_STACK_PORT_BASE).spark;

let started: Promise<void> | undefined;

export const spark = {
  /**
   * Runs one statement. Tables are `namespace.table` in the REST catalog, as the admin, or with `warehouse` in a
   * Hadoop catalog on that directory. The first use starts a Spark that lasts until the stack goes down.
   */
  async sql(sql: string, options: { warehouse?: string } = {}): Promise<Row[]> {
    await (started ??= withLock(join(stackDirectory, 'spark.lock'), startUnlessRunning));
    const socket = connect(port, LOOPBACK);
    socket.write(encodeRequest({ sql, ...options }));
    return decodeReply('spark', await text(socket));
  },
};

async function startUnlessRunning(): Promise<void> {
  if (isRunning('spark')) return;
  const { javaHome, pythonBin, sparkJars } = await install();
  const python = join(pythonBin, 'python');
  const jars = join(sparkJars, '*');
  await startProcess({
    name: 'spark',
    command: python,
    args: [engineScript('spark'), String(port), serverDirectory('spark'), jars, QUICK_START_FLAGS.join(' ')],
    env: { ...engineSettings, JAVA_HOME: javaHome, PYSPARK_PYTHON: python, SPARK_LOCAL_IP: LOOPBACK },
    ports: [port],
  });
}
