// What a user of the first release has written must work with today's code: pipelines, stacks, scripts and settings.
import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { expect, test, vi } from 'vitest';
import * as todaysCdk from '../../lib/cdk/index.ts';
import * as todaysCalve from '../../lib/index.ts';
import { SETTING_NAMES } from '../../lib/runtime/settings.ts';
import { calve } from '../cli/harness.ts';
import { CHECKOUT, release } from '../compatibility/release.ts';

const inCheckout = (...names) => join(CHECKOUT, ...names);

/** `known` is one that the release must have, so that a list which came out empty cannot pass. */
function expectKept(ofRelease: string[], ofToday: string[], known: string) {
  expect(ofRelease).toContain(known);
  expect(ofRelease.filter((name) => !ofToday.includes(name))).toEqual([]);
}

test("the release's examples compile against today's package", () => {
  const { config } = ts.readConfigFile(release.path('tsconfig.json'), ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, release.path());
  const paths = { calve: [inCheckout('lib/index.ts')], 'calve/cdk': [inCheckout('lib/cdk/index.ts')] };
  const examples = globSync(release.path('examples/*/*.ts'));
  const program = ts.createProgram(examples, { ...options, paths, rootDir: undefined, incremental: false });
  expect(examples).toContain(release.path('examples/chat-lakehouse/pipeline.ts'));
  expect(program.getSourceFile(paths.calve[0])).toBeDefined();
  expect(program.getSourceFile(release.path('lib/index.ts'))).toBeUndefined();
  const problems = examples
    .flatMap((file) => ts.getPreEmitDiagnostics(program, program.getSourceFile(file)))
    .map(({ file, messageText }) => `${file?.fileName}: ${ts.flattenDiagnosticMessageText(messageText, ' ')}`);
  expect(problems).toEqual([]);
});

/** Each export of an api.md, and each member and literal value under a declaration, as `calve/cdk Props.kafka`. */
function namesInListing(file: string): string[] {
  const names: string[] = [];
  for (const [, entry, code] of readFileSync(file, 'utf8').matchAll(/^## (\S+)\n\n```ts\n(.*?)^```/gms)) {
    const visit = (node: ts.Node, path: string[]) => {
      const isMember = ts.isTypeElement(node) || ts.isClassElement(node) || ts.isVariableDeclaration(node);
      const name = isMember || ts.isStatement(node) ? node.name?.getText() : undefined;
      const own = name ?? (ts.isLiteralTypeNode(node) ? node.getText() : undefined);
      const inner = own ? [...path, own] : path;
      if (own) names.push(`${entry} ${inner.join('.')}`);
      if (name && ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Export) names.push(`${entry} exports ${name}`);
      node.forEachChild((child) => visit(child, inner));
    };
    visit(ts.createSourceFile('api.ts', code, ts.ScriptTarget.Latest, true), []);
  }
  return names;
}

test('every export, option and construct prop still exists', () => {
  expectKept(Object.keys(release.load('./lib/index.ts')), Object.keys(todaysCalve), 'definePipeline');
  expectKept(Object.keys(release.load('./lib/cdk/index.ts')), Object.keys(todaysCdk), 'KafkaToIceberg');
  const [before, now] = [namesInListing(release.path('api.md')), namesInListing(inCheckout('api.md'))];
  expect(before).toContain('calve exports RowOf');
  expectKept(before, now, 'calve/cdk KafkaToIcebergProps.alarmThresholds.offsetLag');
});

/** Each command, flag and choice that the help shows, as `scan --format csv`. */
async function usageOf(run): Promise<string[]> {
  const helpOf = async (...command) => (await run([...command, '--help'])).stdout;
  const usage: string[] = [];
  for (const [, command] of (await helpOf()).split('Commands:')[1].matchAll(/^ {2}(?!help)([a-z]+)/gm)) {
    usage.push(command);
    for (const option of (await helpOf(command)).split(/^ {2}(?=-)/m).slice(1)) {
      const [flag] = /--[\w-]+/.exec(option);
      const choices = /\(choices:([^)]*)\)/.exec(option)?.[1].match(/\w+/g) ?? [];
      usage.push(`${command} ${flag}`, ...choices.map((choice) => `${command} ${flag} ${choice}`));
    }
  }
  return usage;
}

test('every command and flag still exists', async () => {
  expectKept(await usageOf(release.calve), await usageOf(calve), 'recover --keep pending');
});

test("every setting still exists, the CDK app's included", () => {
  expectKept(release.load('./lib/runtime/settings.ts').SETTING_NAMES, SETTING_NAMES, 'POLARIS_URI');
  const quotedNames = (pattern) =>
    globSync(pattern).flatMap((file) => readFileSync(file, 'utf8').match(/(?<=')[A-Z\d]+(_[A-Z\d]+)+(?=')/g) ?? []);
  const ofApp = quotedNames(release.path('lib/cdk/{app,props-from-settings}.ts'));
  expectKept(ofApp, quotedNames(inCheckout('lib/cdk/*.ts')), 'CALVE_PASS_ENVIRONMENT');
});

/** The types that hold state, each with the properties whose change would make CloudFormation replace it. */
const STATEFUL = {
  'AWS::DynamoDB::Table': ['TableName', 'KeySchema'],
  'AWS::S3::Bucket': ['BucketName'],
  'AWS::Logs::LogGroup': ['LogGroupName'],
  'AWS::SNS::Topic': ['TopicName'],
  'AWS::Lambda::EventSourceMapping': [
    'EventSourceArn',
    'SelfManagedEventSource',
    'StartingPosition',
    'StartingPositionTimestamp',
    'AmazonManagedKafkaEventSourceConfig',
    'SelfManagedKafkaEventSourceConfig',
  ],
};

function stateOf({ Resources }) {
  const stateful = Object.entries(Resources).filter(([, { Type }]) => Type in STATEFUL);
  // For a resource that exists already, the two policies are the same.
  const policyOf = (policy) => (policy === 'RetainExceptOnCreate' ? 'Retain' : policy);
  return stateful.map(([logicalId, { Type, DeletionPolicy, Properties = {} }]) =>
    JSON.stringify([Type, logicalId, policyOf(DeletionPolicy), STATEFUL[Type].map((name) => Properties[name])]),
  );
}

test("the release's stacks keep their stateful resources and outputs under today's construct", async () => {
  let cdk;
  vi.doMock('calve/cdk', () => ({
    get KafkaToIceberg() {
      return cdk.KafkaToIceberg;
    },
  }));
  const { build, COMBINATIONS } = await import(release.path('test/cdk/support/synth.ts'));
  const ofExamples = globSync(release.path('examples/*/pipeline.ts')).map((pipelineFile) => (have) => ({
    ...COMBINATIONS['self-managed with PLAIN'](have),
    pipelineFile,
  }));
  const synthesize = (module, props) => {
    cdk = module;
    const { template, pipelines } = build(props);
    expect(pipelines[0]).toBeInstanceOf(module.KafkaToIceberg);
    return template;
  };
  for (const props of [...Object.values(COMBINATIONS), ...ofExamples]) {
    const [before, now] = [release.load('./lib/cdk/index.ts'), todaysCdk].map((module) => synthesize(module, props));
    expect(new Set(stateOf(before).map((each) => JSON.parse(each)[0]))).toEqual(new Set(Object.keys(STATEFUL)));
    expect(stateOf(now)).toEqual(expect.arrayContaining(stateOf(before)));
    expect(Object.keys(now.Outputs)).toEqual(expect.arrayContaining(Object.keys(before.Outputs)));
  }
});
