import { Stack } from 'aws-cdk-lib';
import { Alarm, ComparisonOperator } from 'aws-cdk-lib/aws-cloudwatch';
import { SnsAction } from 'aws-cdk-lib/aws-cloudwatch-actions';
import { PolicyStatement, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import type { IKey } from 'aws-cdk-lib/aws-kms';
import { type ITopic, Topic } from 'aws-cdk-lib/aws-sns';
import { Construct } from 'constructs';
import { rulesOf, type Watched } from './alarm-rules.ts';
import type { KafkaToIcebergProps } from './props.ts';

/** An alarm's name goes on with `SEVERITY/ALARM`. */
export function alarmPrefix({ ingest, pipeline }: Watched): string {
  return `${Stack.of(ingest).stackName}/${pipeline.name}/`;
}

export function createAlarms(parent: Construct, watched: Watched, topic: ITopic, props: KafkaToIcebergProps): Alarm[] {
  const scope = new Construct(parent, 'Alarms');
  return Object.entries(rulesOf(watched, props)).map(([name, rule]) => {
    const alarm = new Alarm(scope, name, {
      alarmName: `${alarmPrefix(watched)}${rule.severity}/${name}`,
      alarmDescription: `${rule.meaning} See calve's docs/runbook.md#${(rule.runbookEntry ?? name).toLowerCase()}`,
      metric: rule.metric,
      ...('above' in rule.limit
        ? { threshold: rule.limit.above, comparisonOperator: ComparisonOperator.GREATER_THAN_THRESHOLD }
        : { threshold: rule.limit.below, comparisonOperator: ComparisonOperator.LESS_THAN_THRESHOLD }),
      evaluationPeriods: rule.periods,
      datapointsToAlarm: rule.breaches,
      treatMissingData: rule.missing,
    });
    alarm.addAlarmAction(new SnsAction(topic));
    alarm.addOkAction(new SnsAction(topic));
    return alarm;
  });
}

export function createAlarmTopic(scope: Construct, key: IKey | undefined): ITopic {
  const topic = new Topic(scope, 'AlarmTopic', { enforceSSL: true, masterKey: key });
  const fromAlarms = {
    principals: [new ServicePrincipal('cloudwatch.amazonaws.com')],
    conditions: { StringEquals: { 'aws:SourceAccount': Stack.of(scope).account } },
  };
  // Enforcing TLS replaces the default policy, which is what lets alarms publish.
  topic.addToResourcePolicy(
    new PolicyStatement({ ...fromAlarms, actions: ['sns:Publish'], resources: [topic.topicArn] }),
  );
  key?.addToResourcePolicy(
    new PolicyStatement({ ...fromAlarms, actions: ['kms:Decrypt', 'kms:GenerateDataKey*'], resources: ['*'] }),
  );
  return topic;
}
