// US dollars in us-east-1, with no free tier or volume discount. docs/performance.md says how sure each one is.

export const PRICES = {
  lambdaGbSecond: 0.0000133334,
  lambdaInvocation: 0.2 / 1e6,
  s3Put: 0.005 / 1000,
  s3Get: 0.0004 / 1000,
  logWriteUnit: 0.625 / 1e6,
  logReadUnit: 0.125 / 1e6,
  flinkKpuHour: 0.11,
  natGb: 0.045,
  endpointGb: 0.01,
  endpointZoneHour: 0.01,
};

/** From third-party notes only. */
export const UNVERIFIED_PRICES = {
  alarmMonth: 0.1,
  metricMonth: 0.3,
  dashboardMonth: 3,
  logsGb: 0.5,
  secretMonth: 0.4,
  secretCall: 0.05 / 10_000,
  /** 50 GB at 0.10. */
  flinkKpuStorageMonth: 5,
  connectMcuHour: 0.11,
  /** The rate for a Kinesis stream as the source, which is the lower of the two known. */
  firehoseGb: 0.045,
  /** MSK's own delivery to Iceberg. */
  mskDeliveryTb: 10,
};

/** Not measured: nothing here ran on AWS. */
export const ASSUMED = {
  /** A Lambda arm64 core's time for the work that takes this machine one second. */
  arm64Seconds: 1.5,
  logRequestMs: 10,
  s3PutMs: 60,
  s3GetMs: 25,
  catalogRequestMs: 100,
  otherRequestMs: 50,
  /** A fetch, or storing the group's offsets. Finding them takes several requests. */
  kafkaRequestMs: 10,
  locateMs: 50,
  /** To and from Kafka and S3. A function waits for this on top of the requests above. */
  bytesPerMs: 125_000,
  /** What one of the mapping's pollers reads. They share the partitions out. */
  pollerBytesPerSecond: 5e6,
  /** Those of Lambda and STS, which the pollers need, in two zones. */
  pollerEndpointZones: 4,
  /** How busy a cluster's cores may be on average. They are taken to be as quick as this machine's. */
  clusterUtilisation: 0.7,
  /** One for Kafka and one for the catalog. */
  secrets: 2,
};
