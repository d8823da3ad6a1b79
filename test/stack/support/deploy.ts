import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { CloudFormationClient, ListStackResourcesCommand } from '@aws-sdk/client-cloudformation';
import { CloudWatchLogsClient, paginateFilterLogEvents } from '@aws-sdk/client-cloudwatch-logs';
import {
  GetFunctionConfigurationCommand,
  InvokeCommand,
  LambdaClient,
  UpdateFunctionConfigurationCommand,
} from '@aws-sdk/client-lambda';
import { GetScheduleCommand, SchedulerClient, UpdateScheduleCommand } from '@aws-sdk/client-scheduler';
import { cdkEnvironment } from '../../../localstack/cdk.ts';
import { run } from '../../../localstack/commands.ts';
import { deployLocally, spawnPoller, templateFile } from '../../../localstack/deploy.ts';
import { repositoryDirectory } from '../../../localstack/layout.ts';
import { functionOf, resourcesOf } from '../../cdk/support/template.ts';
import { createTopic } from './kafka.ts';
import { awsClientOptions, uniqueName } from './stack.ts';

type Job = 'ingest' | 'commit' | 'maintain';

const lambda = new LambdaClient({ ...awsClientOptions, maxAttempts: 1 });
const scheduler = new SchedulerClient(awsClientOptions);
const logs = new CloudWatchLogsClient(awsClientOptions);

export interface DeployOptions {
  /** Of the new source topic. Default 1. */
  partitions?: number;
  /** An existing topic to read instead. */
  topic?: string;
  /** That of an earlier deployment, to update its stack. */
  namespace?: string;
  /** For the CDK app, over the stack's own. An empty value unsets one. */
  settings?: Record<string, string>;
  /** Variables for the pipeline file, at synth and in the functions. */
  environment?: Record<string, string>;
}

export type Deployment = Awaited<ReturnType<typeof deploy>>;

/**
 * Runs `cdk deploy` for a pipeline file, with a stack, topic and namespace of its own. The schedules are on: call
 * `close` when the test ends.
 */
export async function deploy(pipelineFile: string, options: DeployOptions = {}) {
  const { namespace = uniqueName('deployed') } = options;
  const stackName = namespace.replace('_', '-');
  const { topic = namespace, environment = {} } = options;
  if (options.topic === undefined) await createTopic(topic, options.partitions);
  await deployLocally(pipelineFile, stackName, {
    KAFKA_TOPIC: topic,
    ICEBERG_NAMESPACE: namespace,
    CALVE_PASS_ENVIRONMENT: Object.keys(environment).join(','),
    ...environment,
    ...options.settings,
  });

  const template = JSON.parse(readFileSync(templateFile(stackName), 'utf8'));
  const listed = await new CloudFormationClient(awsClientOptions).send(
    new ListStackResourcesCommand({ StackName: stackName }),
  );
  const physicalIds = Object.fromEntries(
    listed.StackResourceSummaries.map((resource) => [resource.LogicalResourceId, resource.PhysicalResourceId]),
  );
  const idsOf = (type: string): string[] => resourcesOf(template, type).map(({ logicalId }) => physicalIds[logicalId]);
  const functionName = (job: Job): string => physicalIds[functionOf(template, job).logicalId];
  const pollers: ChildProcess[] = [];

  /** Takes the flags of localstack/poller/main.ts. `batches` resolves when it ends, and rejects if it failed by itself. */
  function startPoller(...args: string[]) {
    const child = spawnPoller(stackName, args, ['ignore', 'pipe', 'pipe']);
    pollers.push(child);
    const batches = Promise.all([text(child.stdout), text(child.stderr), once(child, 'close')]).then(
      ([out, errors]) => {
        if (child.exitCode) throw new Error(`The poller failed:\n${errors}`);
        return jsonLines(out).filter(({ event }) => event !== 'polling');
      },
    );
    return { child, batches };
  }

  async function setSchedules(state: 'ENABLED' | 'DISABLED') {
    for (const Name of idsOf('AWS::Scheduler::Schedule')) {
      const { ScheduleExpression, FlexibleTimeWindow, Target } = await scheduler.send(new GetScheduleCommand({ Name }));
      await scheduler.send(
        new UpdateScheduleCommand({ Name, ScheduleExpression, FlexibleTimeWindow, Target, State: state }),
      );
    }
  }

  /** All that a function has written so far. The emulator adds an invocation's lines when it ends. */
  async function logText(job: Job): Promise<string> {
    const logGroupName = physicalIds[functionOf(template, job).LoggingConfig.LogGroup.Ref];
    const messages = [];
    for await (const { events } of paginateFilterLogEvents({ client: logs }, { logGroupName })) {
      messages.push(...events.map(({ message }) => message));
    }
    return messages.join('\n');
  }

  return {
    stackName,
    topic,
    /** Every table of the pipeline is in it. */
    namespace,
    template,
    physicalIds,
    idsOf,
    functionName,
    startPoller,
    setSchedules,
    logText,

    /** Feeds the ingest function all that the topic holds now. Gives `{ event, records }` for each batch. */
    poll: (...args: string[]) => startPoller('--until-caught-up', ...args).batches,

    /** The structured lines of `logText`, metrics among them. */
    logs: async (job: Job) => jsonLines(await logText(job)),

    /** Runs a function to its end, without waiting for its schedule. */
    async invoke(job: Job, event: object = {}): Promise<void> {
      const reply = await lambda.send(
        new InvokeCommand({ FunctionName: functionName(job), Payload: JSON.stringify(event) }),
      );
      if (reply.FunctionError) throw new Error(`${job} failed: ${reply.Payload.transformToString()}`);
    },

    /** Changes variables of a function, which then starts cold. */
    async setEnvironment(job: Job, variables: Record<string, string>): Promise<void> {
      const FunctionName = functionName(job);
      const { Environment } = await lambda.send(new GetFunctionConfigurationCommand({ FunctionName }));
      const Variables = { ...Environment.Variables, ...variables };
      await lambda.send(new UpdateFunctionConfigurationCommand({ FunctionName, Environment: { Variables } }));
    },

    async setTimeout(job: Job, seconds: number): Promise<void> {
      await lambda.send(new UpdateFunctionConfigurationCommand({ FunctionName: functionName(job), Timeout: seconds }));
    },

    /** Runs `calve ARGS --stack NAME` knowing only where AWS is, and gives its output. */
    calve(...args: string[]): Promise<string> {
      const env = Object.fromEntries(
        Object.entries(cdkEnvironment()).filter(([name]) => /^(AWS_|PATH$|HOME$)/.test(name)),
      );
      const main = join(repositoryDirectory, 'lib/cli/main.ts');
      return run(process.execPath, ['--conditions=calve-source', main, ...args, '--stack', stackName], {
        env: { ...env, ...environment },
      });
    },

    async close(): Promise<void> {
      for (const poller of pollers) poller.kill();
      await setSchedules('DISABLED');
    },
  };
}

function jsonLines(output: string) {
  return output
    .split('\n')
    .filter((line) => line.startsWith('{'))
    .map((line) => JSON.parse(line));
}
