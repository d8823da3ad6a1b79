import type { FileTask } from './plan.ts';

const READ_AHEAD_FILES = 8;
const READ_AHEAD_BYTES = 4 * 1024 * 1024;

/** The files' batches, one file after another. The next few small files are fetched meanwhile. */
export async function* readAhead<Batch>(
  tasks: readonly FileTask[],
  read: (task: FileTask) => AsyncGenerator<Batch>,
): AsyncGenerator<Batch> {
  const started: { batches: AsyncGenerator<Batch>; first: Promise<IteratorResult<Batch>>; sizeBytes: number }[] = [];
  const hasRoomFor = ({ sizeBytes }: { sizeBytes: number }) =>
    started.length === 0 ||
    (started.length < READ_AHEAD_FILES &&
      started.reduce((sum, file) => sum + file.sizeBytes, sizeBytes) <= READ_AHEAD_BYTES);
  try {
    for (let next = 0; next < tasks.length || started.length > 0; started.shift()) {
      for (let task = tasks[next]; task && hasRoomFor(task.entry.file); task = tasks[++next]) {
        const batches = read(task);
        const first = batches.next();
        // A failure is thrown when its file's turn comes.
        first.catch(() => {});
        started.push({ batches, first, sizeBytes: task.entry.file.sizeBytes });
      }
      const { batches, first } = started[0]!;
      for (let batch = await first; !batch.done; batch = await batches.next()) yield batch.value;
    }
  } finally {
    await Promise.allSettled(started.map(({ batches }) => batches.return(undefined)));
  }
}
