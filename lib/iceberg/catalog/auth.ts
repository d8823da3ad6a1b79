// The ways to prove who we are to a REST catalog.
import { defaultProvider } from '@aws-sdk/credential-provider-node';
import { Sha256 } from '@smithy/core/checksum';
import { SignatureV4 } from '@smithy/signature-v4';
import { messageOf } from '../../errors.ts';
import type { Host } from '../../host.ts';
import type { AwsCredentials } from '../../storage/s3.ts';
import { CatalogError, SignInError } from './catalog.ts';
import {
  describeReply,
  exchange,
  headerValue,
  type HttpRequest,
  httpUrl,
  isSuccess,
  isTransient,
  type Reply,
  withDeadline,
} from './http.ts';
import { type Expiring, Renewable } from './renewable.ts';

/** `refused` says that the last value was turned down, so that a cache can be bypassed after a rotation. */
export type Secret = (options: { refused: boolean }) => Promise<string>;

export type CatalogAuth =
  | { type: 'none' }
  | { type: 'bearer'; token: Secret }
  | { type: 'oauth2'; /** As `id:secret`. */ credential: Secret; scope?: string; tokenUrl?: string }
  | {
      type: 'sigv4';
      region: string;
      /** `glue` or `s3tables`. */
      service: string;
      credentials?: AwsCredentials | ((options: { refused: boolean }) => Promise<AwsCredentials>);
    };

interface Context {
  host: Host;
  /** Without a final slash. */
  uri: string;
  headers: Record<string, string>;
  timeoutMs: number;
}

/** Sends a request with credentials. One that they were refused for has had no effect, so it is sent once more. */
export type Sender = (request: HttpRequest, signal: AbortSignal) => Promise<Reply>;

const isUnauthenticated = ({ status }: Reply): boolean => status === 401 || status === 419;

/** Not 'refused': the secret store may only be unreachable for a moment. */
async function obtain<T>(get: () => Promise<T>): Promise<T> {
  try {
    return await get();
  } catch (error) {
    throw new CatalogError('unknown', `Could not get the credentials for the catalog: ${messageOf(error)}`);
  }
}

function sendWithToken(request: HttpRequest, token: string, signal: AbortSignal): Promise<Reply> {
  const authorization = `Bearer ${headerValue(token, 'catalog token')}`;
  return exchange({ ...request, headers: { ...request.headers, authorization } }, [token], signal);
}

function bearerSender(secret: Secret): Sender {
  const tokenFor = async (refused: boolean): Promise<string> => (await obtain(() => secret({ refused }))).trim();
  return async (request, signal) => {
    const token = await tokenFor(false);
    const reply = await sendWithToken(request, token, signal);
    const renewed = isUnauthenticated(reply) ? await tokenFor(true) : token;
    return renewed === token ? reply : sendWithToken(request, renewed, signal);
  };
}

function oauthSender(auth: Extract<CatalogAuth, { type: 'oauth2' }>, context: Context): Sender {
  const url = httpUrl(auth.tokenUrl ?? `${context.uri}/v1/oauth/tokens`, 'token URL');
  const credentialFor = async (refused: boolean): Promise<string> =>
    (await obtain(() => auth.credential({ refused }))).trim();

  const ask = (credential: string, signal: AbortSignal): Promise<Reply> => {
    const colon = credential.indexOf(':');
    const secret = credential.slice(colon + 1);
    const form = new URLSearchParams({
      grant_type: 'client_credentials',
      ...(colon > 0 && { client_id: credential.slice(0, colon) }),
      client_secret: secret,
      scope: auth.scope ?? 'PRINCIPAL_ROLE:ALL',
    });
    const headers = { ...context.headers, 'content-type': 'application/x-www-form-urlencoded' };
    const encodedSecret = new URLSearchParams({ '': secret }).toString().slice(1);
    return exchange({ method: 'POST', url, headers, body: form.toString() }, [secret, encodedSecret], signal);
  };

  const fetchToken = async (signal: AbortSignal): Promise<Expiring<string>> => {
    const askedAtMs = context.host.nowMs();
    const credential = await credentialFor(false);
    let reply = await ask(credential, signal);
    const rotated = [400, 401, 403].includes(reply.status) ? await credentialFor(true) : credential;
    if (rotated !== credential) reply = await ask(rotated, signal);
    const failed = `Could not get a token from ${url.origin}${url.pathname}`;
    if (!isSuccess(reply)) {
      const message = `${failed}: ${describeReply(reply)}`;
      throw isTransient(reply) ? new CatalogError('unknown', message) : new SignInError(message);
    }
    const value = reply.json?.access_token;
    if (typeof value !== 'string' || !value) throw new CatalogError('unknown', `${failed}: the reply holds none`);
    const lifeSeconds = Number(reply.json?.expires_in);
    return { value, expiresAtMs: lifeSeconds > 0 ? askedAtMs + lifeSeconds * 1000 : Infinity };
  };

  // Callers share this fetch, so it has a deadline of its own.
  const tokens = new Renewable(context.host, () => withDeadline('get a token', context.timeoutMs, fetchToken));
  return async (request, signal) => {
    const token = await tokens.get();
    const reply = await sendWithToken(request, token, signal);
    if (!isUnauthenticated(reply)) return reply;
    tokens.discard(token);
    return sendWithToken(request, await tokens.get(), signal);
  };
}

function sigV4Sender(auth: Extract<CatalogAuth, { type: 'sigv4' }>, host: Host): Sender {
  const chain = defaultProvider();
  const { region, service, credentials: source = ({ refused }) => chain({ forceRefresh: refused }) } = auth;
  const keysFor = (refused: boolean): Promise<AwsCredentials> =>
    obtain(async () => (typeof source === 'function' ? source({ refused }) : source));

  const send = async (request: HttpRequest, credentials: AwsCredentials, signal: AbortSignal): Promise<Reply> => {
    const { method, url, body } = request;
    const { headers } = await new SignatureV4({ region, service, credentials, sha256: Sha256 }).sign(
      {
        method,
        protocol: url.protocol,
        hostname: url.hostname,
        path: url.pathname,
        query: Object.fromEntries(url.searchParams),
        headers: { ...request.headers, host: url.host },
        body,
      },
      { signingDate: new Date(host.nowMs()) },
    );
    // AWS quotes the canonical request, session token included, when a signature does not match.
    return exchange({ ...request, headers }, [credentials.sessionToken ?? ''], signal);
  };

  return async (request, signal) => {
    const keys = await keysFor(false);
    const reply = await send(request, keys, signal);
    // AWS answers 403 for expired keys as well as for missing rights.
    const renewed = isUnauthenticated(reply) || reply.status === 403 ? await keysFor(true) : keys;
    const isSame = renewed.accessKeyId === keys.accessKeyId && renewed.sessionToken === keys.sessionToken;
    return isSame ? reply : send(request, renewed, signal);
  };
}

export function senderFor(auth: CatalogAuth, context: Context): Sender {
  switch (auth.type) {
    case 'none':
      return (request, signal) => exchange(request, [], signal);
    case 'bearer':
      return bearerSender(auth.token);
    case 'oauth2':
      return oauthSender(auth, context);
    case 'sigv4':
      return sigV4Sender(auth, context.host);
  }
}
