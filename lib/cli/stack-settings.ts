import { CloudFormationClient, DescribeStacksCommand } from '@aws-sdk/client-cloudformation';
import { messageOf } from '../errors.ts';
import { STACK_OUTPUT, type StackOutput } from '../runtime/deployment.ts';

/** The settings of a pipeline's functions, from its stack's output. With no name, any pipeline's, for its catalog. */
export async function stackSettings(stack: string, pipelineName?: string): Promise<Record<string, string>> {
  return (await deployedPipeline(stack, pipelineName)).settings;
}

export async function deployedPipeline(stack: string, pipelineName?: string): Promise<StackOutput> {
  const deployed = await deployedPipelines(stack);
  const names = deployed.map(({ pipeline }) => pipeline).join(', ');
  const matches = deployed.filter(({ pipeline }) => pipelineName === undefined || pipeline === pipelineName);
  if (deployed.length === 0) throw new Error(`The stack ${stack} holds no calve pipeline.`);
  if (!matches[0]) throw new Error(`The stack ${stack} has no pipeline named ${pipelineName}. It has: ${names}.`);
  const catalogs = new Set(matches.map(({ settings }) => `${settings.POLARIS_URI} ${settings.POLARIS_WAREHOUSE}`));
  if (catalogs.size > 1) {
    throw new Error(`The pipelines of ${stack} (${names}) use different catalogs. Set POLARIS_URI instead of --stack.`);
  }
  return matches[0];
}

async function deployedPipelines(stack: string): Promise<StackOutput[]> {
  const client = new CloudFormationClient({});
  try {
    const { Stacks } = await client.send(new DescribeStacksCommand({ StackName: stack }));
    const outputs = Stacks?.[0]?.Outputs?.filter(({ OutputKey }) => OutputKey?.includes('CalveSettings')) ?? [];
    return outputs.map(({ OutputValue = '' }) => STACK_OUTPUT.parse(JSON.parse(OutputValue)));
  } catch (error) {
    const reason = messageOf(error).replace(/\.$/, '') || (error as Error).name;
    throw new Error(`Cannot read the stack ${stack}: ${reason}. Check its name, AWS_REGION and your AWS credentials.`, {
      cause: error,
    });
  } finally {
    client.destroy();
  }
}
