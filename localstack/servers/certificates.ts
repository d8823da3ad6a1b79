import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { run } from '../commands.ts';
import { LOOPBACK } from '../layout.ts';

/** Writes a private CA (`ca.crt`), a broker's key and certificate (`broker.pem`), and `client.key` and `client.crt`. */
export async function createCertificates(directory: string): Promise<void> {
  const create = (name: string, extensions: string[], signer: string[] = []) =>
    run(
      'openssl',
      [
        ...['req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-days', '365'],
        ...['-subj', `/CN=calve-local-${name}`, '-keyout', `${name}.key`, '-out', `${name}.crt`, ...signer],
        ...extensions.flatMap((extension) => ['-addext', extension]),
      ],
      { cwd: directory },
    );
  const signedByCa = ['-CA', 'ca.crt', '-CAkey', 'ca.key'];
  const leaf = 'basicConstraints=critical,CA:FALSE';
  await create('ca', ['keyUsage=critical,keyCertSign']);
  await create('broker', [leaf, `subjectAltName=IP:${LOOPBACK},DNS:localhost`], signedByCa);
  await create('client', [leaf], signedByCa);
  const parts = ['broker.key', 'broker.crt'].map((file) => readFileSync(join(directory, file), 'utf8'));
  writeFileSync(join(directory, 'broker.pem'), parts.join(''));
}
