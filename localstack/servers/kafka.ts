import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { run } from '../commands.ts';
import { LOOPBACK, type Ports } from '../layout.ts';
import { type Server, serverDirectory } from '../processes.ts';
import { createCertificates } from './certificates.ts';
import type { Installation } from './install.ts';
import { QUICK_START_FLAGS } from './java.ts';

const USERNAME = 'calve';
const PASSWORD = 'calve-local-password';
const CLUSTER_ID = 'Y2FsdmUtbG9jYWwtMDAwMQ';

const directory = serverDirectory('kafka');

export function kafkaSettings(ports: Ports) {
  return {
    KAFKA_BOOTSTRAP_SERVERS: `${LOOPBACK}:${ports.kafka}`,
    CALVE_STACK_KAFKA_SASL_SERVERS: `${LOOPBACK}:${ports.kafkaSasl}`,
    CALVE_STACK_KAFKA_MTLS_SERVERS: `${LOOPBACK}:${ports.kafkaMutualTls}`,
    CALVE_STACK_KAFKA_USERNAME: USERNAME,
    CALVE_STACK_KAFKA_PASSWORD: PASSWORD,
    CALVE_STACK_KAFKA_CA_FILE: join(directory, 'ca.crt'),
    CALVE_STACK_KAFKA_CERTIFICATE_FILE: join(directory, 'client.crt'),
    CALVE_STACK_KAFKA_KEY_FILE: join(directory, 'client.key'),
  };
}

/** One KRaft node. Its certificates and storage are made on first use. */
export async function kafkaServer({ javaHome, kafkaJars }: Installation, ports: Ports): Promise<Server> {
  const java = join(javaHome, 'bin/java');
  const options = [...QUICK_START_FLAGS, '-Xmx512m', '-cp', join(kafkaJars, '*')];
  const config = join(directory, 'server.properties');
  if (!existsSync(join(directory, 'log/meta.properties'))) {
    mkdirSync(directory, { recursive: true });
    await createCertificates(directory);
    writeFileSync(config, brokerProperties(ports));
    const users = ['256', '512'].map((bits) => `--add-scram=SCRAM-SHA-${bits}=[name=${USERNAME},password=${PASSWORD}]`);
    const format = ['kafka.tools.StorageTool', 'format', '--cluster-id', CLUSTER_ID, '--config', config, ...users];
    await run(java, [...options, ...format], { cwd: directory });
  }
  return {
    name: 'kafka',
    command: java,
    args: [...options, 'kafka.Kafka', config],
    ports: [ports.kafka, ports.kafkaSasl, ports.kafkaMutualTls, ports.kafkaController],
  };
}

// Paths are relative to the broker's working directory, which spares escaping them.
function brokerProperties(ports: Ports): string {
  const listeners = Object.entries({ PLAINTEXT: ports.kafka, SASL_SSL: ports.kafkaSasl, SSL: ports.kafkaMutualTls })
    .map(([protocol, port]) => `${protocol}://${LOOPBACK}:${port}`)
    .join(',');
  const security = 'org.apache.kafka.common.security';
  return `process.roles=broker,controller
node.id=1
controller.quorum.voters=1@${LOOPBACK}:${ports.kafkaController}
controller.listener.names=CONTROLLER
listeners=${listeners},CONTROLLER://${LOOPBACK}:${ports.kafkaController}
advertised.listeners=${listeners}
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,SSL:SSL,CONTROLLER:PLAINTEXT
inter.broker.listener.name=PLAINTEXT
log.dirs=log

ssl.keystore.type=PEM
ssl.keystore.location=broker.pem
ssl.truststore.type=PEM
ssl.truststore.location=ca.crt
listener.name.ssl.ssl.client.auth=required
sasl.enabled.mechanisms=SCRAM-SHA-512,SCRAM-SHA-256,PLAIN
listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config=${security}.scram.ScramLoginModule required;
listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config=${security}.scram.ScramLoginModule required;
listener.name.sasl_ssl.plain.sasl.jaas.config=${security}.plain.PlainLoginModule required user_${USERNAME}="${PASSWORD}";

# As on MSK, a topic must be created before it is used.
auto.create.topics.enable=false
# Test records often carry timestamps from long ago.
log.retention.ms=-1
# Room for a record that is too large for Lambda.
message.max.bytes=10485760
group.initial.rebalance.delay.ms=0
offsets.topic.num.partitions=1
offsets.topic.replication.factor=1
transaction.state.log.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
share.coordinator.state.topic.replication.factor=1
share.coordinator.state.topic.min.isr=1
num.network.threads=1
num.io.threads=2
log.cleaner.dedupe.buffer.size=8388608
# A busy machine must not get its only broker fenced.
broker.session.timeout.ms=60000
`;
}
