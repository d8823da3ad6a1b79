import { valueConverter } from '../convert/value.ts';
import { UsageError } from './context.ts';

export function instantMs(option: string, text: string, otherForms = ''): number {
  // Twelve to fourteen digits, so that seconds and microseconds are refused and not read as 1970 or the far future.
  if (/^\d{12,14}$/.test(text)) return Number(text);
  try {
    return Number((valueConverter('timestamptz', { name: option })(text) as bigint) / 1000n);
  } catch {
    throw new UsageError(
      `${option} must be ${otherForms}a time such as 2025-01-15T09:30:00Z, or epoch milliseconds, not "${text}".`,
    );
  }
}
