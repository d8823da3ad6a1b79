// One HTTP exchange with a catalog or its token endpoint.
import { messageOf } from '../../errors.ts';
import { parseJson } from '../../spec/json.ts';
import { CatalogError } from './catalog.ts';

export interface HttpRequest {
  method: 'GET' | 'POST';
  url: URL;
  headers: Record<string, string>;
  body?: string;
}

export interface Reply {
  status: number;
  /** Undefined unless the body is a JSON object. */
  json: Record<string, unknown> | undefined;
  /** What the request carried that a message must not repeat. */
  secrets: readonly string[];
}

const MAX_DETAIL_LENGTH = 500;
/** A timer set for longer fires at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** The error leaves the text out, as it may hold a password. */
export function httpUrl(text: string, what: string): URL {
  const url = URL.parse(text);
  if (!url || !/^https?:$/.test(url.protocol)) {
    throw new CatalogError('refused', `The ${what} must be a URL that starts with http:// or https://`);
  }
  if (url.username || url.password) throw new CatalogError('refused', `The ${what} must not hold a user or password`);
  return url;
}

/** fetch would quote a value that it refuses. */
export function headerValue(text: string, what: string): string {
  if (/^[\x20-\x7e]+$/.test(text)) return text;
  throw new CatalogError('refused', `The ${what} is empty or holds characters that an HTTP header cannot`);
}

export function asObject(value: unknown): Record<string, unknown> | undefined {
  return typeof value === 'object' && value && !Array.isArray(value) ? (value as Record<string, unknown>) : undefined;
}

export function stringsOf(value: unknown): Record<string, string | undefined> {
  const entries = Object.entries(asObject(value) ?? {});
  return Object.fromEntries(entries.filter((entry): entry is [string, string] => typeof entry[1] === 'string'));
}

function objectIn(text: string): Record<string, unknown> | undefined {
  try {
    return asObject(parseJson(text));
  } catch {
    return undefined;
  }
}

export async function exchange(request: HttpRequest, secrets: readonly string[], signal: AbortSignal): Promise<Reply> {
  const { url, ...init } = request;
  try {
    // Following a redirect would send credentials elsewhere, or turn a commit into a GET.
    const response = await fetch(url, { ...init, signal, redirect: 'manual' });
    return { status: response.status, json: objectIn(await response.text()), secrets };
  } catch (error) {
    const cause = error instanceof Error && error.cause instanceof Error ? error.cause : error;
    const reason = messageOf(cause) || (cause as NodeJS.ErrnoException).code;
    throw new CatalogError('unknown', `No answer from ${url.origin}: ${reason}`);
  }
}

export const isSuccess = (reply: Reply): boolean => reply.status >= 200 && reply.status < 300;

export function isTransient({ status, json }: Reply): boolean {
  // Polaris answers 404 when it cannot resolve the name of its own storage.
  if (status === 404) return stringsOf(json?.error).type === 'FileIOUnknownHostException';
  return status >= 500 || status === 408 || status === 429;
}

/** Understands the error bodies of the REST spec, of OAuth and of AWS. */
export function describeReply({ status, json, secrets }: Reply): string {
  const nested = stringsOf(json?.error);
  const flat = stringsOf(json);
  const parts = [nested.type ?? flat.error, nested.message ?? flat.error_description ?? flat.message ?? flat.Message];
  const detail = secrets
    .filter(Boolean)
    .reduce((text, secret) => text.replaceAll(secret, '[hidden]'), parts.filter(Boolean).join(': '))
    .replace(/\p{Cc}+/gu, ' ')
    .slice(0, MAX_DETAIL_LENGTH);
  if (status >= 300 && status < 400) return `HTTP ${status}, a redirect. Configure the address that it leads to`;
  return detail ? `HTTP ${status} (${detail})` : `HTTP ${status}`;
}

/** Ends at the deadline even when the work is waiting on something that ignores the signal. */
export async function withDeadline<T>(
  action: string,
  timeoutMs: number,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const controller = new AbortController();
  const expired = Promise.withResolvers<never>();
  const expire = (): void => {
    expired.reject(new CatalogError('unknown', `Could not ${action}: no answer within ${timeoutMs} ms`));
    controller.abort();
  };
  const timer = setTimeout(expire, Math.min(timeoutMs, MAX_TIMER_MS));
  try {
    return await Promise.race([expired.promise, work(controller.signal)]);
  } finally {
    clearTimeout(timer);
  }
}
