import { mkdirSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { LOOPBACK, type Ports } from '../layout.ts';
import { type Server, serverDirectory } from '../processes.ts';
import type { Endpoints } from '../settings.ts';
import type { Installation } from './install.ts';
import { QUICK_START_FLAGS } from './java.ts';
import { kafkaServer, kafkaSettings } from './kafka.ts';
import { STORAGE_ROLE_ARN } from './lakehouse.ts';

const ROOT_CREDENTIAL = 'root:calve-local-root';
const S3_KEYS = { accessKey: 'calve-local', secretKey: 'calve-local-secret' };
/** What MiniStack gives a function in place of its role's keys. */
const LAMBDA_ROLE_KEYS = { accessKey: '000000000000', secretKey: 'test' };

const allowing = (statement: object) => ({ Version: '2012-10-17', Statement: [{ Effect: 'Allow', ...statement }] });

/** The fixed keys, and the role that the catalog narrows to one table when it vends credentials. */
const S3_ACCESS = {
  identities: [{ name: 'calve', credentials: [S3_KEYS, LAMBDA_ROLE_KEYS], actions: ['Admin'] }],
  sts: {
    issuer: 'calve-local',
    signingKey: btoa('calve-local-session-signing-key!'),
    tokenDuration: '1h',
    maxSessionLength: '12h',
  },
  policies: [{ name: 'tables', document: allowing({ Action: ['s3:*'], Resource: ['*'] }) }],
  roles: [
    {
      roleName: STORAGE_ROLE_ARN.split('/')[1],
      roleArn: STORAGE_ROLE_ARN,
      trustPolicy: allowing({ Principal: '*', Action: ['sts:AssumeRole'] }),
      attachedPolicies: ['tables'],
    },
  ],
};

export const SERVERS = { kafka: kafkaServer, s3: s3Server, aws: awsServer, catalog: catalogServer };
export type ServerName = keyof typeof SERVERS;

export function nativeEndpoints(ports: Ports): Endpoints {
  return {
    ...kafkaSettings(ports),
    POLARIS_URI: `http://${LOOPBACK}:${ports.catalog}/api/catalog`,
    POLARIS_ROOT_CREDENTIAL: ROOT_CREDENTIAL,
    S3_ENDPOINT: `http://${LOOPBACK}:${ports.s3}`,
    S3_ACCESS_KEY: S3_KEYS.accessKey,
    S3_SECRET_KEY: S3_KEYS.secretKey,
    AWS_ENDPOINT_URL: `http://${LOOPBACK}:${ports.aws}`,
  };
}

/** SeaweedFS: master, volume server, filer and S3 gateway in one process. */
function s3Server({ pythonBin }: Installation, ports: Ports): Server {
  const directory = serverDirectory('s3');
  mkdirSync(directory, { recursive: true });
  writeFileSync(join(directory, 'identities.json'), JSON.stringify(S3_ACCESS));
  const portFlags = {
    'master.port': ports.master,
    'master.port.grpc': ports.masterGrpc,
    'volume.port': ports.volume,
    'volume.port.grpc': ports.volumeGrpc,
    'filer.port': ports.filer,
    'filer.port.grpc': ports.filerGrpc,
    's3.port': ports.s3,
    's3.port.grpc': ports.s3Grpc,
  };
  const flags = {
    ...portFlags,
    dir: directory,
    ip: LOOPBACK,
    'ip.bind': LOOPBACK,
    'master.telemetry': false,
    'master.volumeSizeLimitMB': 1024,
    // Every bucket takes several volumes, each a file that starts empty.
    'volume.max': 1000,
    'volume.minFreeSpace': '100MiB',
    'volume.preStopSeconds': 0,
    filer: true,
    s3: true,
    's3.ip.bind': LOOPBACK,
    's3.config': 'identities.json',
    's3.iam.config': 'identities.json',
    's3.autoCreateBucket': false,
    's3.port.iceberg': 0,
    's3.port.lance': 0,
  };
  return {
    name: 's3',
    command: join(pythonBin, 'weed'),
    args: ['server', ...Object.entries(flags).map(([flag, value]) => `-${flag}=${value}`)],
    ports: Object.values(portFlags),
  };
}

/** MiniStack. Lambda functions are its child processes and inherit this environment. */
function awsServer({ pythonBin }: Installation, ports: Ports): Server {
  const directory = serverDirectory('aws');
  return {
    name: 'aws',
    command: join(pythonBin, 'python'),
    // Python ignores an unknown -X option. This one only marks the process as ours.
    args: ['-X', `calve_stack=${directory}`, '-m', 'ministack'],
    env: {
      BIND_HOST: LOOPBACK,
      MINISTACK_HOST: LOOPBACK,
      GATEWAY_PORT: String(ports.aws),
      SFTP_ENABLED: '0',
      IOT_MTLS_ENABLED: '0',
      LAMBDA_EXECUTOR: 'local',
      // Given a Docker engine, MiniStack would remove the containers of any other MiniStack.
      DOCKER_HOST: `unix://${join(directory, 'no-docker')}`,
      // As on Lambda, which turns both off.
      NODE_OPTIONS: '--no-experimental-require-module --no-experimental-detect-module',
    },
    ports: [ports.aws],
  };
}

function catalogServer({ javaHome, catalogJars, catalogClasses }: Installation, ports: Ports): Server {
  const classPath = [catalogClasses, join(catalogJars, '*')].join(delimiter);
  return {
    name: 'catalog',
    command: join(javaHome, 'bin/java'),
    args: [
      ...[...QUICK_START_FLAGS, '-Xmx384m', '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn', '-cp', classPath],
      ...['CatalogServer', String(ports.catalog), serverDirectory('catalog'), ROOT_CREDENTIAL],
    ],
    env: {
      AWS_ACCESS_KEY_ID: S3_KEYS.accessKey,
      AWS_SECRET_ACCESS_KEY: S3_KEYS.secretKey,
      AWS_EC2_METADATA_DISABLED: 'true',
    },
    ports: [ports.catalog],
  };
}
