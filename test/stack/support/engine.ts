import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import type { Socket } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { isolatedEnvironment } from '../../../localstack/commands.ts';
import { serverDirectory } from '../../../localstack/processes.ts';
import { install } from '../../../localstack/servers/install.ts';
import { stack, WAREHOUSE_BUCKET } from './stack.ts';

/**
 * Values look the same from every engine:
 *
 *   long                   bigint              int, float, double    number
 *   decimal                '12.50'             binary, fixed         'cafe' (hex)
 *   timestamp              '2025-01-15T09:01:11.318522', and with 'Z' for a timestamptz
 *   date, time             '2025-01-15', '09:01:11.318522'
 *   list, struct, map      array, object, Map
 */
export type Row = Record<string, unknown>;

export const engineScript = (name: string) => join(import.meta.dirname, 'engines', `${name}_engine.py`);

export const engineSettings = { STACK_SETTINGS: JSON.stringify({ ...stack, bucket: WAREHOUSE_BUCKET }) };

/** The path of a program in the stack's Python environment, such as `cfn-lint` or `python`. */
export const pythonTool = async (name: string) => join((await install()).pythonBin, name);

export function encodeRequest(request: object): string {
  const { rawJSON } = JSON as unknown as { rawJSON: (text: string) => unknown };
  return `${JSON.stringify(request, (_, value) => (typeof value === 'bigint' ? rawJSON(String(value)) : value))}\n`;
}

export function decodeReply<T>(engine: string, line: string): T {
  const reply = JSON.parse(line, (_, value) => {
    if (value?.$int64) return BigInt(value.$int64);
    if (value?.$float) return Number(value.$float);
    return value?.$map ? new Map(value.$map) : value;
  });
  if (reply.error) throw new Error(`${engine}: ${reply.error}`);
  return reply.result;
}

/** A Python child that starts on first use, answers in order, and ends with this process. */
export function childEngine(name: string): <T>(request: object) => Promise<T> {
  let started: Promise<(line: string) => Promise<string>> | undefined;
  return async (request) => {
    started ??= pythonTool('python').then((python) => {
      const home = serverDirectory('engines');
      mkdirSync(home, { recursive: true });
      const env = { ...isolatedEnvironment(home), ...engineSettings };
      const child = spawn(python, [engineScript(name)], { cwd: home, env });
      child.once('close', () => (started = undefined));
      return converse(name, child);
    });
    return decodeReply(name, await (await started)(encodeRequest(request)));
  };
}

function converse(name: string, child: ChildProcessWithoutNullStreams): (line: string) => Promise<string> {
  const waiting: PromiseWithResolvers<string>[] = [];
  const handles = [child, ...(child.stdio as unknown as Socket[])];
  let lastErrors = '';
  child.stderr.on('data', (text) => (lastErrors = (lastErrors + text).slice(-4000)));
  // A write to a dead child is reported by 'close', with the reason.
  child.stdin.on('error', () => {});
  child.once('close', (code, signal) => {
    for (const { reject } of waiting.splice(0)) reject(new Error(`${name} ended (${code ?? signal}):\n${lastErrors}`));
  });
  createInterface(child.stdout).on('line', (line) => {
    waiting.shift()?.resolve(line);
    // An idle engine does not keep this process alive.
    if (waiting.length === 0) for (const handle of handles) handle.unref();
  });
  return (line) => {
    const reply = Promise.withResolvers<string>();
    waiting.push(reply);
    for (const handle of handles) handle.ref();
    child.stdin.write(line);
    return reply.promise;
  };
}
