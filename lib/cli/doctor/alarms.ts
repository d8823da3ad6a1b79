// One CloudWatch call, signed here to spare every user a further SDK client.
import type { LambdaClientResolvedConfig } from '@aws-sdk/client-lambda';
import { Sha256 } from '@smithy/core/checksum';
import { SignatureV4 } from '@smithy/signature-v4';
import * as z from 'zod/mini';
import { exchange } from '../../iceberg/catalog/http.ts';
import { failed, type Finding, passed, warned } from './finding.ts';

type Identity = Pick<LambdaClientResolvedConfig, 'region' | 'credentials'>;

const TIMEOUT_MS = 20_000;
const PAGE = z.object({
  MetricAlarms: z.array(
    z.object({
      AlarmName: z.string(),
      AlarmDescription: z.optional(z.string()),
      StateValue: z.string(),
      StateReason: z.optional(z.string()),
    }),
  ),
  NextToken: z.optional(z.string()),
});

/** A critical alarm that is firing fails, and any other warns. */
export async function checkAlarms(prefix: string, identity: Identity): Promise<Finding[]> {
  const alarms = [];
  try {
    let NextToken: string | undefined;
    do {
      const page = await describeAlarms({ AlarmNamePrefix: prefix, NextToken }, identity);
      alarms.push(...page.MetricAlarms);
      ({ NextToken } = page);
    } while (NextToken);
  } catch (error) {
    return [failed('alarms', error, 'Allow your AWS identity cloudwatch:DescribeAlarms.')];
  }
  if (alarms.length === 0)
    return [
      failed(
        'alarms',
        `No alarm's name starts with ${prefix}`,
        'Look for drift in the stack: nobody is told of a fault.',
      ),
    ];
  const firing = alarms.filter(({ StateValue }) => StateValue === 'ALARM');
  if (firing.length === 0) return [passed('alarms', `None of ${alarms.length} is firing.`)];
  return firing.map(({ AlarmName, AlarmDescription = '', StateReason = '' }) => {
    const [severity, name] = AlarmName.slice(prefix.length).split('/');
    const finding = severity === 'critical' ? failed : warned;
    return finding(`alarm ${name}`, `It is firing. ${StateReason}`.trim(), AlarmDescription);
  });
}

async function describeAlarms(input: object, { credentials, ...identity }: Identity) {
  const region = await identity.region();
  const { AWS_ENDPOINT_URL_CLOUDWATCH, AWS_ENDPOINT_URL } = process.env;
  const domain = region.startsWith('cn-') ? 'amazonaws.com.cn' : 'amazonaws.com';
  const url = new URL(AWS_ENDPOINT_URL_CLOUDWATCH || AWS_ENDPOINT_URL || `https://monitoring.${region}.${domain}`);
  const body = JSON.stringify(input);
  const { headers } = await new SignatureV4({ service: 'monitoring', region, credentials, sha256: Sha256 }).sign({
    method: 'POST',
    protocol: url.protocol,
    hostname: url.hostname,
    path: url.pathname,
    headers: {
      host: url.host,
      'content-type': 'application/x-amz-json-1.0',
      'x-amz-target': 'GraniteServiceVersion20100801.DescribeAlarms',
    },
    body,
  });
  const { status, json } = await exchange({ method: 'POST', url, headers, body }, [], AbortSignal.timeout(TIMEOUT_MS));
  // Not AWS's message, which quotes the session token when a signature does not match.
  const kind = typeof json?.__type === 'string' ? ` ${json.__type}` : '';
  if (status !== 200) throw new Error(`CloudWatch answered ${status}${kind}.`);
  return PAGE.parse(json);
}
