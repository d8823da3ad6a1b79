import * as z from 'zod/mini';

/** Either text, or a Ref or Fn::GetAtt of another resource. */
const reference = z.union([
  z.string(),
  z.object({ Ref: z.string() }),
  z.object({ 'Fn::GetAtt': z.tuple([z.string(), z.string()]) }),
]);
const groupConfig = z.optional(z.object({ ConsumerGroupId: z.optional(z.string()) }));

const MAPPING = z.object({
  FunctionName: reference,
  Topics: z.array(z.string()),
  BatchSize: z.optional(z.number()),
  MaximumBatchingWindowInSeconds: z.optional(z.number()),
  MaximumRetryAttempts: z.optional(z.number()),
  StartingPosition: z.enum(['TRIM_HORIZON', 'LATEST', 'AT_TIMESTAMP']),
  StartingPositionTimestamp: z.optional(z.number()),
  EventSourceArn: z.optional(z.string()),
  SelfManagedEventSource: z.optional(z.object({ Endpoints: z.object({ KafkaBootstrapServers: z.array(z.string()) }) })),
  SelfManagedKafkaEventSourceConfig: groupConfig,
  AmazonManagedKafkaEventSourceConfig: groupConfig,
  DestinationConfig: z.optional(z.object({ OnFailure: z.object({ Destination: reference }) })),
});

const TEMPLATE = z.object({
  Resources: z.record(z.string(), z.object({ Type: z.string(), Properties: z.optional(z.looseObject({})) })),
});

// Lambda's defaults.
const BATCH_SIZE = 100;
const WINDOW_MS = 500;
const RETRIES_WITH_DESTINATION = 10;

export interface Mapping {
  id: string;
  functionName: string;
  topics: string[];
  group: string;
  startAt: 'earliest' | 'latest' | Date;
  batchSize: number;
  windowMs: number;
  /** Infinity when there is nowhere to put a failed batch. */
  retries: number;
  failureBucket?: string;
  clusterArn?: string;
  bootstrapServers?: string;
}

/** The Kafka mappings of a synthesized template. `physicalIds` holds the deployed name of each logical id. */
export function mappingsOf(template: unknown, physicalIds: ReadonlyMap<string, string>): Mapping[] {
  const nameOf = (value: z.infer<typeof reference>) => {
    if (typeof value === 'string') return value;
    const logicalId = 'Ref' in value ? value.Ref : value['Fn::GetAtt'][0];
    const name = physicalIds.get(logicalId);
    if (!name) throw new Error(`The deployed stack has no resource ${logicalId}. Deploy this template first.`);
    return name;
  };

  return Object.entries(TEMPLATE.parse(template).Resources)
    .filter(([, { Type, Properties }]) => Type === 'AWS::Lambda::EventSourceMapping' && Properties?.Topics)
    .map(([logicalId, { Properties }]) => {
      const mapping = MAPPING.parse(Properties);
      const id = nameOf({ Ref: logicalId });
      const { MaximumBatchingWindowInSeconds: windowSeconds, MaximumRetryAttempts: retries = -1 } = mapping;
      const kafka = mapping.SelfManagedKafkaEventSourceConfig ?? mapping.AmazonManagedKafkaEventSourceConfig;
      const destination = mapping.DestinationConfig?.OnFailure.Destination;
      const starts = {
        TRIM_HORIZON: 'earliest',
        LATEST: 'latest',
        AT_TIMESTAMP: new Date((mapping.StartingPositionTimestamp ?? 0) * 1000),
      } as const;
      const retryLimit = retries < 0 ? RETRIES_WITH_DESTINATION : retries;
      return {
        id,
        functionName: nameOf(mapping.FunctionName),
        topics: mapping.Topics,
        group: kafka?.ConsumerGroupId ?? id,
        startAt: starts[mapping.StartingPosition],
        batchSize: mapping.BatchSize ?? BATCH_SIZE,
        windowMs: windowSeconds === undefined ? WINDOW_MS : windowSeconds * 1000,
        retries: destination ? retryLimit : Infinity,
        failureBucket: destination && nameOf(destination).replace(/^arn:[^:]+:s3:::/, ''),
        clusterArn: mapping.EventSourceArn,
        bootstrapServers: mapping.SelfManagedEventSource?.Endpoints.KafkaBootstrapServers.join(','),
      };
    });
}
