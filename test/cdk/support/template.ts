// Reads a synthesized template as CloudFormation and IAM would.

export function resourcesOf(template, type) {
  return Object.entries(template.Resources)
    .filter(([, resource]) => resource.Type === type)
    .map(([logicalId, resource]) => ({ logicalId, ...resource.Properties }));
}

export function functionOf(template, job) {
  return resourcesOf(template, 'AWS::Lambda::Function').find(({ Handler }) => Handler === `index.${job}`);
}

const PSEUDO = { 'AWS::Partition': 'aws', 'AWS::Region': 'us-east-1', 'AWS::AccountId': '000000000000' };
const ARN_PREFIXES = {
  'AWS::S3::Bucket': 'arn:aws:s3:::',
  'AWS::DynamoDB::Table': 'arn:aws:dynamodb:us-east-1:000000000000:table/',
  'AWS::Lambda::Function': 'arn:aws:lambda:us-east-1:000000000000:function:',
};

/** Evaluates intrinsic functions. A resource with no physical id is called by its logical id, less the hash. */
export function resolved(template, value, physicalIds = {}) {
  const idOf = (logicalId) => PSEUDO[logicalId] ?? physicalIds[logicalId] ?? logicalId.replace(/[0-9A-F]{8}$/, '');
  const visit = (node) => {
    if (Array.isArray(node)) return node.map(visit);
    if (typeof node !== 'object' || node === null) return node;
    if (node.Ref) return idOf(node.Ref);
    if (node['Fn::Join']) return visit(node['Fn::Join'][1]).join(node['Fn::Join'][0]);
    if (node['Fn::GetAtt']) {
      const [logicalId] = node['Fn::GetAtt'];
      return (ARN_PREFIXES[template.Resources[logicalId].Type] ?? 'arn:') + idOf(logicalId);
    }
    return Object.fromEntries(Object.entries(node).map(([key, child]) => [key, visit(child)]));
  };
  return visit(value);
}

/** What the role of one function may do. */
export function roleOf(template, job, physicalIds = {}) {
  const [roleId] = functionOf(template, job).Role['Fn::GetAtt'];
  const all = resourcesOf(template, 'AWS::IAM::Policy')
    .filter(({ Roles }) => Roles.some(({ Ref }) => Ref === roleId))
    .flatMap(({ PolicyDocument }) => resolved(template, PolicyDocument.Statement, physicalIds));
  const holds = (condition, partitionKey) =>
    !condition || condition['ForAllValues:StringEquals']?.['dynamodb:LeadingKeys']?.includes(partitionKey);
  const matches = (patterns, text) =>
    [patterns].flat().some((pattern) => {
      const source = pattern
        .replace(/[.+^${}()|[\]\\]/g, '\\$&')
        .replaceAll('*', '.*')
        .replaceAll('?', '.');
      return new RegExp(`^${source}$`, 's').test(text);
    });
  return {
    actions: [...new Set(all.flatMap(({ Action }) => Action))],
    /** In `allows`, only those on a DynamoDB partition key count. */
    conditional: all.filter(({ Condition }) => Condition),
    allows(action, arn, partitionKey) {
      const applying = all.filter(
        ({ Action, Resource, Condition }) =>
          matches(Action, action) && matches(Resource, arn) && holds(Condition, partitionKey),
      );
      return applying.length > 0 && applying.every(({ Effect }) => Effect === 'Allow');
    },
  };
}

/** Each alarm by its short name. */
export function alarmsOf(template) {
  return Object.fromEntries(
    resourcesOf(template, 'AWS::CloudWatch::Alarm').map((alarm) => {
      const dimensions = Object.fromEntries(alarm.Dimensions.map(({ Name, Value }) => [Name, Value]));
      const [severity, name] = alarm.AlarmName.split('/').slice(-2);
      return [name, { ...alarm, severity, metric: { namespace: alarm.Namespace, name: alarm.MetricName, dimensions } }];
    }),
  );
}

/** The data points that CloudWatch would take from these log lines. */
export function dataPointsOf(lines) {
  return lines.flatMap((line) =>
    (line._aws?.CloudWatchMetrics ?? []).flatMap(({ Namespace, Dimensions, Metrics }) =>
      Dimensions.flatMap((names) =>
        Metrics.map(({ Name }) => ({
          namespace: Namespace,
          name: Name,
          dimensions: Object.fromEntries(names.map((name) => [name, line[name]])),
          value: line[Name],
        })),
      ),
    ),
  );
}

export function valuesOf(metric, points) {
  const dimensions = (of) => JSON.stringify(Object.entries(of.dimensions).sort());
  return points
    .filter((point) => point.namespace === metric.namespace && point.name === metric.name)
    .filter((point) => dimensions(point) === dimensions(metric))
    .map(({ value }) => value);
}

const STATISTICS = {
  Sum: (values) => values.reduce((total, value) => total + value, 0),
  Average: (values) => STATISTICS.Sum(values) / values.length,
  SampleCount: (values) => values.length,
  Maximum: (values) => Math.max(...values),
  Minimum: (values) => Math.min(...values),
};

/** The alarms on calve's own metrics that one period with these data points would breach. */
export function breachedAlarms(template, points) {
  const breaches = (alarm) => {
    const values = valuesOf(alarm.metric, points);
    if (values.length === 0) return alarm.TreatMissingData === 'breaching';
    const value = STATISTICS[alarm.Statistic](values);
    return alarm.ComparisonOperator === 'GreaterThanThreshold' ? value > alarm.Threshold : value < alarm.Threshold;
  };
  return Object.entries(alarmsOf(template))
    .filter(([, alarm]) => alarm.Namespace === 'Calve' && breaches(alarm))
    .map(([name]) => name);
}
