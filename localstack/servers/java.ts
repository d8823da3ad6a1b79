import { existsSync, globSync, readFileSync, realpathSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';

const OLDEST_RELEASE = 17;

/** These servers live for minutes on few cores, so a quick start counts for more than peak speed. */
export const QUICK_START_FLAGS = ['-XX:+UseSerialGC', '-XX:TieredStopAtLevel=1', '-Djava.net.preferIPv4Stack=true'];

/** The oldest JDK that is new enough: Spark 4.1 supports 17 and 21 only, and the other servers take any from 17. */
export function findJavaHome(): string {
  const onPath = (process.env.PATH ?? '')
    .split(delimiter)
    .map((directory) => join(directory, 'javac'))
    .filter((javac) => existsSync(javac))
    .map((javac) => dirname(dirname(realpathSync(javac))));
  const installed = globSync(['/usr/lib/jvm/*', '/Library/Java/JavaVirtualMachines/*/Contents/Home']);
  const [oldest] = [process.env.JAVA_HOME ?? [], onPath, installed]
    .flat()
    .filter((home) => existsSync(join(home, 'bin/javac')) && existsSync(join(home, 'release')))
    .map((home) => ({ home, release: releaseOf(home) }))
    .filter(({ release }) => release >= OLDEST_RELEASE)
    .sort((left, right) => left.release - right.release);
  if (!oldest) throw new Error('The stack needs a JDK 17 or 21. Install one, or name it in JAVA_HOME.');
  return oldest.home;
}

function releaseOf(home: string): number {
  return Number(/JAVA_VERSION="(\d+)/.exec(readFileSync(join(home, 'release'), 'utf8'))?.[1]);
}
