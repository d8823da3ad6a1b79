import { GetEventSourceMappingCommand, InvokeCommand, LambdaClient } from '@aws-sdk/client-lambda';
import { pollingProblem } from '../lib/runtime/mapping-health.ts';

const client = new LambdaClient({
  requestHandler: { connectionTimeout: 3000, requestTimeout: 10_000, throwOnRequestTimeout: true },
});

/** What is wrong with a mapping, in Lambda's words. Undefined while it polls. */
export async function mappingProblem(mappingId: string): Promise<string | undefined> {
  let mapping;
  try {
    mapping = await client.send(new GetEventSourceMappingCommand({ UUID: mappingId }));
  } catch (error) {
    // Lambda checks access to a deleted mapping against `*`, so a role that may read only this one is denied.
    if (!(error instanceof Error) || !/^(ResourceNotFound|AccessDenied)Exception$/.test(error.name)) throw error;
    return `Deleted, or no longer readable: ${error.message}`;
  }
  return pollingProblem(mapping);
}

export async function invokeWithoutWaiting(functionName: string, event: object): Promise<void> {
  await client.send(
    new InvokeCommand({ FunctionName: functionName, InvocationType: 'Event', Payload: JSON.stringify(event) }),
  );
}

/** Throws unless the call would be allowed. The function does not run. */
export async function tryInvoking(functionName: string): Promise<void> {
  await client.send(new InvokeCommand({ FunctionName: functionName, InvocationType: 'DryRun' }));
}
