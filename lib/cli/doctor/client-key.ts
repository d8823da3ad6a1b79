import { Secrets } from '../../runtime/secrets.ts';
import type { Settings } from '../../runtime/settings.ts';
import { failed, type Finding, passed } from './finding.ts';

/** The object identifier 1.2.840.113549.1.5.13 in DER. */
const PBES2 = Buffer.from('06092a864886f70d01050d', 'hex');
/** An encrypted key names its scheme after two short sequence headers. */
const SCHEME_WITHIN_BYTES = 24;
const MEND = 'Convert it with "openssl pkcs8 -topk8 -nocrypt", and store it with no privateKeyPassword.';

/** Lambda's pollers read fewer kinds of key than calve's own client, so that a trial connection proves nothing. */
export async function checkClientKey(settings: Settings): Promise<Finding[]> {
  if (settings.KAFKA_AUTH !== 'mtls') return [];
  const secrets = new Secrets(settings);
  const { KAFKA_CLIENT_KEY: pem = '' } = await secrets.resolve('KAFKA_SECRET_ARN').finally(() => secrets.close());
  const [, body] = /-----BEGIN (?:ENCRYPTED )?PRIVATE KEY-----([^-]+)/.exec(pem) ?? [];
  if (!body) return [failed('client key', "It is not PKCS #8, which is all that Lambda's pollers read.", MEND)];
  const start = Buffer.from(body.replace(/\\[nr]/g, ''), 'base64').subarray(0, SCHEME_WITHIN_BYTES);
  return start.includes(PBES2)
    ? [failed('client key', "It is encrypted with PBES2, which Lambda's pollers cannot decrypt.", MEND)]
    : [passed('client key', "It is of a kind that Lambda's pollers read.")];
}
