// A deployed pipeline as AWS sees it: its mappings, what each function can reach, and its alarms.
import { GetEventSourceMappingCommand, InvokeCommand, LambdaClient } from '@aws-sdk/client-lambda';
import * as z from 'zod/mini';
import type { Pipeline } from '../../pipeline/definition.ts';
import { type DeployedResources, DOCTOR_EVENT } from '../../runtime/deployment.ts';
import { pollingProblem } from '../../runtime/mapping-health.ts';
import { deployedPipeline } from '../stack-settings.ts';
import { checkAlarms } from './alarms.ts';
import { failed, type Finding, passed, skipped, warned } from './finding.ts';

/** A function gives up on its checks well before this. */
const TIMEOUTS = { connectionTimeout: 10_000, requestTimeout: 120_000, throwOnRequestTimeout: true };
const ANSWER = z.array(
  z.object({
    check: z.string(),
    status: z.enum(['ok', 'skipped', 'warning', 'failed']),
    detail: z.string(),
    mend: z.optional(z.string()),
  }),
);

type Report = (findings: Finding[]) => Promise<void>;

/** True if every function reached all that it needs. */
export async function checkDeployment(stack: string, pipeline: Pipeline, report: Report): Promise<boolean> {
  const { resources } = await deployedPipeline(stack, pipeline.name);
  if (!resources) {
    await report([skipped('deployment', 'An earlier release of calve deployed it. Deploy again to have it checked.')]);
    return false;
  }
  const lambda = new LambdaClient({ requestHandler: TIMEOUTS });
  try {
    const mappings = await Promise.all(resources.mappings.map((mapping) => checkMapping(lambda, mapping)));
    await report(mappings.map(({ finding }) => finding));
    const needsBrokers = pipeline.outputTopics.length > 0 || !mappings.some(({ isMsk }) => isMsk);
    let isSound = true;
    for (const [job, name] of Object.entries(resources.functions)) {
      const findings = (await ask(lambda, name)).map((finding) => (needsBrokers ? finding : excuseBrokers(finding)));
      isSound &&= findings.every(({ status }) => status !== 'failed');
      await report(findings.map((finding) => ({ ...finding, check: `${job}: ${finding.check}` })));
    }
    await report(await checkAlarms(resources.alarmPrefix, lambda.config));
    return isSound;
  } finally {
    lambda.destroy();
  }
}

async function checkMapping(
  lambda: LambdaClient,
  { topic, id }: DeployedResources['mappings'][number],
): Promise<{ finding: Finding; isMsk?: boolean }> {
  const check = `mapping of ${topic}`;
  let mapping;
  try {
    mapping = await lambda.send(new GetEventSourceMappingCommand({ UUID: id }));
  } catch (error) {
    const mend =
      "Allow your AWS identity lambda:GetEventSourceMapping. If it was deleted, see the runbook's MappingStopped.";
    return { finding: failed(check, error, mend) };
  }
  const { State: state = '', LastProcessingResult: result = 'none yet' } = mapping;
  const isMsk = Boolean(mapping.EventSourceArn);
  const problem = pollingProblem(mapping);
  const detail = `${state}. Last result: ${result}`;
  if (['Creating', 'Enabling'].includes(state)) {
    return { isMsk, finding: warned(check, detail, 'Run doctor again in a few minutes.') };
  }
  if (problem) return { isMsk, finding: failed(check, problem, `See the runbook's MappingStopped. Its id is ${id}.`) };
  const hasFailed = result.startsWith('PROBLEM');
  return {
    isMsk,
    finding: hasFailed ? warned(check, detail, "Read the ingest function's log.") : passed(check, detail),
  };
}

async function ask(lambda: LambdaClient, FunctionName: string): Promise<Finding[]> {
  let reply;
  try {
    reply = await lambda.send(new InvokeCommand({ FunctionName, Payload: JSON.stringify(DOCTOR_EVENT) }));
  } catch (error) {
    return [failed('function', error, `Allow your AWS identity lambda:InvokeFunction on ${FunctionName}.`)];
  }
  const text = reply.Payload?.transformToString() || 'null';
  const answer = reply.FunctionError ? undefined : ANSWER.safeParse(JSON.parse(text)).data;
  return answer ?? [failed('function', `It did not run its checks: ${text}`, `Read the log of ${FunctionName}.`)];
}

/** MSK's pollers run in the cluster's own network, so a function that writes to no topic need not get there. */
function excuseBrokers(finding: Finding): Finding {
  if (finding.check !== 'brokers' || finding.status !== 'failed') return finding;
  return skipped('brokers', `Only the mapping needs them, and this function did not get in: ${finding.detail}`);
}
