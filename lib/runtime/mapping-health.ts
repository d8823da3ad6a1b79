import type { EventSourceMappingConfiguration } from '@aws-sdk/client-lambda';

/** Why a mapping is not polling, in Lambda's words. Undefined while it polls. */
export function pollingProblem(mapping: EventSourceMappingConfiguration): string | undefined {
  const { State: state, StateTransitionReason: reason, LastProcessingResult: result = '' } = mapping;
  if (state !== 'Enabled' && state !== 'Updating') return `${state}: ${reason}`;
  // A failed invocation has an alarm of its own, and its result stands until the next record comes.
  return result.startsWith('PROBLEM') && !/function call failed/i.test(result) ? result : undefined;
}
