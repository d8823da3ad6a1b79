// Deploys the pipeline with the real construct, and reads back what is needed to run its functions elsewhere.
import { globSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { CloudFormationClient, ListStackResourcesCommand } from '@aws-sdk/client-cloudformation';
import { type FunctionConfiguration, GetFunctionConfigurationCommand, LambdaClient } from '@aws-sdk/client-lambda';
import { DeleteScheduleCommand, SchedulerClient } from '@aws-sdk/client-scheduler';
import { deployLocally, templateFile } from '../../localstack/deploy.ts';
import { type Mapping, mappingsOf } from '../../localstack/poller/mappings.ts';
import type { Arena } from './contender.ts';

export interface Deployment {
  /** The asset's entry file. */
  indexFile: string;
  functions: FunctionConfiguration[];
  /** None in pull mode. */
  mapping: Mapping | undefined;
}

export async function deploy({ stack, namespace, topic }: Arena, mode: 'mapping' | 'pull'): Promise<Deployment> {
  const StackName = namespace.replaceAll('_', '-');
  const settings = { KAFKA_TOPIC: topic, ICEBERG_NAMESPACE: namespace, CALVE_KAFKA_MODE: mode };
  await deployLocally(join(import.meta.dirname, 'pipeline.ts'), StackName, settings);

  const credentials = { accessKeyId: stack.AWS_ACCESS_KEY_ID, secretAccessKey: stack.AWS_SECRET_ACCESS_KEY };
  const aws = { endpoint: stack.AWS_ENDPOINT_URL, region: stack.AWS_REGION, credentials };
  const listed = await new CloudFormationClient(aws).send(new ListStackResourcesCommand({ StackName }));
  const resources = listed.StackResourceSummaries ?? [];
  const namesOf = (type: string) =>
    resources.filter(({ ResourceType }) => ResourceType === type).map(({ PhysicalResourceId }) => PhysicalResourceId);

  // The emulator would otherwise commit and compact in processes that nobody measures.
  const scheduler = new SchedulerClient(aws);
  for (const Name of namesOf('AWS::Scheduler::Schedule')) await scheduler.send(new DeleteScheduleCommand({ Name }));

  const lambda = new LambdaClient(aws);
  const configurationOf = (FunctionName?: string) => lambda.send(new GetFunctionConfigurationCommand({ FunctionName }));
  const template = templateFile(StackName);
  const [indexFile] = globSync('asset.*/index.mjs', { cwd: dirname(template) });
  if (!indexFile) throw new Error(`There is no asset beside ${template}`);
  const physicalIds = new Map(resources.map((each) => [each.LogicalResourceId ?? '', each.PhysicalResourceId ?? '']));
  return {
    indexFile: join(dirname(template), indexFile),
    functions: await Promise.all(namesOf('AWS::Lambda::Function').map(configurationOf)),
    mapping: mode === 'pull' ? undefined : mappingsOf(JSON.parse(readFileSync(template, 'utf8')), physicalIds)[0],
  };
}
