// Stands in for Lambda's Kafka mappings, which no local emulator runs. Prints one JSON line for each batch.
import { CloudFormationClient, paginateListStackResources } from '@aws-sdk/client-cloudformation';
import { InvokeCommand, LambdaClient } from '@aws-sdk/client-lambda';
import { Command } from 'commander';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { wholeNumber } from '../../lib/cli/arguments.ts';
import { messageOf } from '../../lib/errors.ts';
import { kafkaAccess } from '../../lib/runtime/kafka.ts';
import { Secrets } from '../../lib/runtime/secrets.ts';
import { readSettings, requireSetting } from '../../lib/runtime/settings.ts';
import { batchesOf } from './batches.ts';
import { TopicReader } from './topic-reader.ts';
import { type Aws, deliver } from './delivery.ts';
import { type Mapping, mappingsOf } from './mappings.ts';

const MAX_ERROR_LENGTH = 500;

const options = new Command('poller')
  .description('Feeds the functions of a stack on the local AWS emulator from Kafka. Signs in by the KAFKA_ settings.')
  .requiredOption('--stack <name>', 'the deployed stack')
  .option('--template <file>', 'its synthesized template (default: cdk.out/STACK.template.json)')
  .option('--until-caught-up', 'stop after what the topics hold now')
  .option('--batch-size <records>', "instead of the mapping's", wholeNumber)
  .option('--retries <count>', "before a batch is diverted, instead of the mapping's", wholeNumber)
  .parse()
  .opts<{ stack: string; template?: string; untilCaughtUp?: boolean; batchSize?: number; retries?: number }>();

const stop = new AbortController();
for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => stop.abort());
const { signal } = stop;
const warn = (message: string) => console.error(message);
const report = (line: object) => console.log(JSON.stringify(line));

async function physicalIds(): Promise<Map<string, string>> {
  const ids = new Map<string, string>();
  const client = new CloudFormationClient({});
  for await (const page of paginateListStackResources({ client }, { StackName: options.stack })) {
    for (const { LogicalResourceId = '', PhysicalResourceId = '' } of page.StackResourceSummaries ?? []) {
      ids.set(LogicalResourceId, PhysicalResourceId);
    }
  }
  return ids;
}

function emulatedAws(): Aws {
  const lambda = new LambdaClient({ maxAttempts: 1 });
  return {
    async invoke(functionName, payload) {
      const reply = await lambda.send(new InvokeCommand({ FunctionName: functionName, Payload: payload }));
      if (!reply.FunctionError) return {};
      return { functionError: reply.Payload?.transformToString().slice(0, MAX_ERROR_LENGTH) || reply.FunctionError };
    },
    async putObject(bucket, key, body) {
      const store = new (await import('../../lib/storage/s3.ts')).S3Store({});
      await store.put(`s3://${bucket}/${key}`, Buffer.from(body)).finally(() => store.close());
    },
  };
}

async function poll(mapping: Mapping, aws: Aws): Promise<void> {
  const brokers = mapping.bootstrapServers ?? process.env.KAFKA_BOOTSTRAP_SERVERS;
  const settings = readSettings({ ...process.env, KAFKA_BOOTSTRAP_SERVERS: brokers });
  const bootstrapServers = requireSetting(settings, 'KAFKA_BOOTSTRAP_SERVERS', 'to stand in for an MSK cluster');
  const source = { bootstrapServers, clusterArn: mapping.clusterArn };
  const reader = await TopicReader.open({ ...mapping, access: kafkaAccess(new Secrets(settings)), signal, warn });
  report({ event: 'polling', topics: mapping.topics, group: mapping.group });
  const batching = { ...mapping, untilCaughtUp: options.untilCaughtUp ?? false, signal, nowMs: Date.now };
  for await (const records of batchesOf(reader, batching)) {
    if (records.length === 0) continue;
    const startedMs = Date.now();
    const outcome = await deliver(records, { mapping, source, aws, signal, sleep, warn });
    if (outcome === 'stopped') break;
    await reader.commit(records);
    report({ event: outcome, topics: mapping.topics, records: records.length, ms: Date.now() - startedMs });
  }
  await reader.close();
}

try {
  if (!process.env.AWS_ENDPOINT_URL)
    throw new Error('AWS_ENDPOINT_URL is not set. The poller is for an emulator only.');
  const template: unknown = JSON.parse(
    readFileSync(options.template ?? `cdk.out/${options.stack}.template.json`, 'utf8'),
  );
  const mappings = mappingsOf(template, await physicalIds());
  if (mappings.length === 0) throw new Error('The template has no Kafka mapping.');
  const aws = emulatedAws();
  await Promise.all(
    mappings.map((mapping) => {
      const { batchSize = mapping.batchSize, retries = mapping.retries } = options;
      return poll({ ...mapping, batchSize, retries }, aws);
    }),
  );
  process.exit(0);
} catch (error) {
  console.error(`error: ${messageOf(error)}`);
  process.exit(1);
}
