import { ArnFormat, Duration, Stack } from 'aws-cdk-lib';
import { Grant, Policy, PolicyStatement, Role, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import { Architecture, type Code, Function as LambdaFunction, Runtime } from 'aws-cdk-lib/aws-lambda';
import { LogGroup, RetentionDays } from 'aws-cdk-lib/aws-logs';
import { CfnSchedule } from 'aws-cdk-lib/aws-scheduler';
import type { ISecret } from 'aws-cdk-lib/aws-secretsmanager';
import { Construct } from 'constructs';
import { acknowledge } from './acknowledge.ts';
import { isKnown, refuse } from './checks.ts';
import type { KafkaToIcebergProps } from './props.ts';
import { DEFAULT_REMOVAL_POLICY } from './state.ts';

const ONE_CORE_MB = 1769;

export const KEY_ACTIONS = ['kms:Decrypt', 'kms:GenerateDataKey'];

/** One function with its own role and logs. The role starts with nothing but those logs. */
export class JobFunction extends Construct {
  readonly role: Role;
  readonly logs: LogGroup;
  readonly function: LambdaFunction;

  constructor(
    scope: Construct,
    id: string,
    props: KafkaToIcebergProps,
    job: { code: Code; description: string; timeout: Duration; environment: Record<string, string> },
  ) {
    super(scope, id);
    this.logs = new LogGroup(this, 'Logs', {
      retention: props.logRetention ?? RetentionDays.ONE_MONTH,
      removalPolicy: props.removalPolicy ?? DEFAULT_REMOVAL_POLICY,
      encryptionKey: props.encryptionKey,
    });
    this.role = new Role(this, 'Role', { assumedBy: new ServicePrincipal('lambda.amazonaws.com') });
    this.logs.grantWrite(this.role);
    acknowledge(
      this.role,
      'IAM5',
      "Wildcards stand for the objects in one folder or in the pipeline's bucket, the tables in one namespace, the " +
        'key of one named secret or table bucket, and the EC2 network-interface and Lake Formation actions that take no resource. ' +
        'Actions are listed one by one.',
    );

    const { network } = props;
    if (network) this.allow(FUNCTION_NETWORK_ACTIONS, ['*']);
    this.function = new LambdaFunction(this, 'Function', {
      ...job,
      handler: `index.${id.toLowerCase()}`,
      runtime: Runtime.NODEJS_24_X,
      architecture: Architecture.ARM_64,
      memorySize: props.memoryMb ?? ONE_CORE_MB,
      role: this.role,
      logGroup: this.logs,
      ...(network && { vpc: network.vpc, vpcSubnets: network.subnets, securityGroups: [network.securityGroup] }),
    });
    acknowledge(this.function, 'L1', 'The runtime is the one the bundle is built and tested for.');
  }

  allow(actions: string[], resourceArns: string[]): void {
    Grant.addToPrincipal({ grantee: this.role, actions, resourceArns });
  }

  /** A policy apart, because the function waits for its role's own policy, which therefore cannot name it. */
  allowInvokingItself(): void {
    new Policy(this, 'InvokeItself', {
      roles: [this.role],
      statements: [new PolicyStatement({ actions: ['lambda:InvokeFunction'], resources: [this.function.functionArn] })],
    });
  }

  /** `secret.grantRead` would edit the policy of the secret's key, and so tie its stack to this one. */
  allowSecret(secret: ISecret): void {
    if (secret.secretFullArn === undefined && isKnown(secret.secretName) && /-.{6}$/.test(secret.secretName)) {
      refuse(
        `The secret '${secret.secretName}'`,
        'ends in a hyphen and six characters, which Secrets Manager takes for the suffix of an ARN: ' +
          'import it with Secret.fromSecretCompleteArn',
      );
    }
    const arn = secret.secretFullArn ?? `${secret.secretArn}-??????`;
    this.allow(['secretsmanager:GetSecretValue'], [arn]);
    if (secret.encryptionKey) return this.allow(['kms:Decrypt'], [secret.encryptionKey.keyArn]);
    // An imported secret may have a key that CDK does not know of. MSK's always do.
    this.role.addToPolicy(
      new PolicyStatement({
        actions: ['kms:Decrypt'],
        resources: ['*'],
        conditions: {
          StringLike: { 'kms:ViaService': 'secretsmanager.*.amazonaws.com', 'kms:EncryptionContext:SecretARN': arn },
        },
      }),
    );
  }

  /** A run that fails or waits is not retried: the next one does the same work. */
  runEvery(interval: Duration): void {
    const minutes = interval.toMinutes();
    this.function.configureAsyncInvoke({ retryAttempts: 0, maxEventAge: Duration.minutes(Math.min(minutes, 60)) });
    const role = new Role(this, 'ScheduleRole', {
      assumedBy: new ServicePrincipal('scheduler.amazonaws.com', {
        conditions: { StringEquals: { 'aws:SourceAccount': Stack.of(this).account } },
      }),
    });
    role.addToPolicy(
      new PolicyStatement({ actions: ['lambda:InvokeFunction'], resources: [this.function.functionArn] }),
    );
    const schedule = new CfnSchedule(this, 'Schedule', {
      scheduleExpression: minutes === 1 ? 'rate(1 minute)' : `rate(${minutes} minutes)`,
      flexibleTimeWindow: { mode: 'OFF' },
      target: {
        arn: this.function.functionArn,
        roleArn: role.roleArn,
        input: '{}',
        retryPolicy: { maximumRetryAttempts: 2, maximumEventAgeInSeconds: 60 },
      },
    });
    schedule.node.addDependency(role);
  }
}

const FUNCTION_NETWORK_ACTIONS = [
  'ec2:CreateNetworkInterface',
  'ec2:DescribeNetworkInterfaces',
  'ec2:DescribeSubnets',
  'ec2:DeleteNetworkInterface',
  'ec2:AssignPrivateIpAddresses',
  'ec2:UnassignPrivateIpAddresses',
];

/** CloudWatch Logs uses a key in its own name, so the key's policy must let it. */
export function logsKeyStatement(stack: Stack): PolicyStatement {
  const logGroups = stack.formatArn({
    service: 'logs',
    resource: 'log-group',
    resourceName: '*',
    arnFormat: ArnFormat.COLON_RESOURCE_NAME,
  });
  return new PolicyStatement({
    principals: [new ServicePrincipal(`logs.${stack.region}.amazonaws.com`)],
    actions: ['kms:Encrypt', 'kms:Decrypt', 'kms:ReEncrypt*', 'kms:GenerateDataKey*', 'kms:DescribeKey'],
    resources: ['*'],
    conditions: { ArnLike: { 'kms:EncryptionContext:aws:logs:arn': logGroups } },
  });
}
