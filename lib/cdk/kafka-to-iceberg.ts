import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CfnOutput, Duration, Stack } from 'aws-cdk-lib';
import type { IGrantable, IPrincipal } from 'aws-cdk-lib/aws-iam';
import type { IFunction } from 'aws-cdk-lib/aws-lambda';
import type { ITopic } from 'aws-cdk-lib/aws-sns';
import { Construct } from 'constructs';
import type { Pipeline } from '../pipeline/definition.ts';
import type { StackOutput } from '../runtime/deployment.ts';
import { loadPipeline } from '../runtime/load-pipeline.ts';
import { configuredPipeline, readSettings, SETTING_NAMES } from '../runtime/settings.ts';
import { EXPOSE_GC } from '../young-garbage.ts';
import { jobsOf } from './alarm-rules.ts';
import { alarmPrefix, createAlarms, createAlarmTopic } from './alarms.ts';
import { functionCode } from './bundle.ts';
import { checkProps, isKnown, refuse } from './checks.ts';
import { createDashboard } from './dashboard.ts';
import { grantCommit, grantIngest, grantMaintain } from './grants.ts';
import { JobFunction, logsKeyStatement } from './job-function.ts';
import { createMappings, schedulePulls, watchMappings } from './kafka-source.ts';
import type { KafkaToIcebergProps } from './props.ts';
import { checkS3Tables } from './s3-tables-checks.ts';
import { warnOfUnknownProps } from './unknown-props.ts';
import { refuseSecretValues, sharedEnvironment } from './settings.ts';
import { createState } from './state.ts';
import { StepsPrincipal } from './steps-principal.ts';

const MAX_TIMEOUT_SECONDS = 15 * 60;

/**
 * Deploys one pipeline: its functions, log, Kafka mappings, schedules, alarms and dashboard. Grant it whatever the
 * pipeline's own steps need, as in `secret.grantRead(pipeline)`.
 */
export class KafkaToIceberg extends Construct implements IGrantable {
  readonly grantPrincipal: IPrincipal;
  /** Gets every alarm, and its recovery. Subscribe to it. */
  readonly alarmTopic: ITopic;
  readonly ingestFunction: IFunction;
  readonly commitFunction: IFunction;
  /** Missing when maintenance is off. */
  readonly maintainFunction?: IFunction;
  readonly #pipelineName: string;

  constructor(scope: Construct, id: string, props: KafkaToIcebergProps) {
    super(scope, id);
    const stack = Stack.of(this);
    const file = props.pipelineFile instanceof URL ? fileURLToPath(props.pipelineFile) : resolve(props.pipelineFile);
    refuseSecretValues(props.environment);
    const visibleToFile = { ...props.environment, AWS_REGION: stack.region };
    const pipeline = loadAsDeployed(file, visibleToFile);
    warnOfUnknownProps(this, props);
    checkProps(this, props, pipeline);
    checkS3Tables(this, props, pipeline);
    if (stack.node.findAll().some((other) => #pipelineName in other && other.#pipelineName === pipeline.name)) {
      refuse(`The pipeline name '${pipeline.name}'`, 'is taken in this stack, and tables tell pipelines apart by name');
    }
    this.#pipelineName = pipeline.name;

    const state = createState(this, props);
    const deployment = { props, pipeline, state };
    const environment = sharedEnvironment(props, state);
    const code = functionCode(file, visibleToFile);
    const createJob = (job: string, timeout: Duration, variables = environment) =>
      new JobFunction(this, job, props, {
        code,
        timeout,
        description: `calve ${job.toLowerCase()} for the pipeline ${pipeline.name}`,
        environment: { ...variables, CALVE_STACK: stack.stackName },
      });
    props.encryptionKey?.addToResourcePolicy(logsKeyStatement(stack));

    const ingestTimeout = props.ingestTimeout ?? Duration.minutes(5);
    const NODE_OPTIONS = `${EXPOSE_GC} ${environment.NODE_OPTIONS ?? ''}`.trim();
    const ingest = createJob('Ingest', ingestTimeout, { ...environment, NODE_OPTIONS });
    grantIngest(ingest, deployment);
    const isPulled = props.kafka.mode === 'pull';
    const target = { ingest, bucket: state.bucket };
    const mappings = isPulled ? [] : createMappings(this, props, pipeline, target);
    if (isPulled) schedulePulls(this, props, pipeline, target);

    // A minute to commit and one to replay, and then time for the last diverted batch to finish.
    const commit = createJob(
      'Commit',
      Duration.seconds(Math.min(120 + ingestTimeout.toSeconds(), MAX_TIMEOUT_SECONDS)),
    );
    grantCommit(commit, deployment);
    commit.runEvery(Duration.minutes(1));
    if (!isPulled) watchMappings(commit, mappings);

    const { maintainEvery = Duration.minutes(15) } = props;
    let maintenance;
    if (maintainEvery) {
      // It decodes nothing, so it is neither told of the registry's secret nor granted it.
      const { SCHEMA_REGISTRY_SECRET_ARN, ...variables } = environment;
      maintenance = {
        job: createJob('Maintain', Duration.seconds(MAX_TIMEOUT_SECONDS), variables),
        every: maintainEvery,
      };
      grantMaintain(maintenance.job, deployment);
      maintenance.job.runEvery(maintainEvery);
    }

    this.alarmTopic = props.alarmTopic ?? createAlarmTopic(this, props.encryptionKey);
    const watched = { pipeline, ingest, commit, maintenance, mappings, isPulled };
    createDashboard(this, watched, createAlarms(this, watched, this.alarmTopic, props));

    const settingNames = new Set<string>(SETTING_NAMES);
    const settings = Object.fromEntries(Object.entries(environment).filter(([name]) => settingNames.has(name)));
    const resources = {
      functions: Object.fromEntries(
        jobsOf(watched).map((job) => [job.node.id.toLowerCase(), job.function.functionName]),
      ),
      mappings: mappings.map(({ ref }, index) => ({ topic: pipeline.source.topics[index]!, id: ref })),
      alarmPrefix: alarmPrefix(watched),
    };
    new CfnOutput(this, 'CalveSettings', {
      description: 'What `calve --stack` reads',
      value: JSON.stringify({ pipeline: pipeline.name, settings, resources } satisfies StackOutput),
    });

    this.grantPrincipal = new StepsPrincipal(ingest.role, commit.role);
    this.ingestFunction = ingest.function;
    this.commitFunction = commit.function;
    this.maintainFunction = maintenance?.job.function;
  }
}

/** The file may read `process.env`, so it is loaded with the variables that the functions will have, and no other. */
function loadAsDeployed(file: string, environment: Record<string, string>): Pipeline {
  const known = Object.fromEntries(Object.entries(environment).filter(([, value]) => isKnown(value)));
  for (const name of ['KAFKA_TOPIC', 'ICEBERG_NAMESPACE']) {
    if (name in environment && !(name in known)) refuse(`environment.${name}`, 'must be known at synth');
  }
  const original = process.env;
  process.env = { ...environment };
  try {
    return configuredPipeline(loadPipeline(file), readSettings(known));
  } finally {
    process.env = original;
  }
}
