// The consumer group as pull mode sees it. It shares its positions with Lambda's poller, as across a change of mode.
const endOf = (messages) => (messages.at(-1)?.record.offset ?? -1) + 1;

export class Group {
  /** The messages that this run has been given. */
  fetched = [];
  #sim;
  #process;

  constructor(sim, process) {
    this.#sim = sim;
    this.#process = process;
  }

  #call(text, topicId, effect, more) {
    const { topic } = this.#sim;
    const checked = async () => {
      if ((topicId ?? String(topic.recreations)) !== String(topic.recreations))
        throw new Error('The simulated topic was recreated meanwhile');
      return effect();
    };
    return this.#process.call({ service: 'brokers', text, effect: checked, ...more });
  }

  locate(name) {
    const { topic, random, hasFaults } = this.#sim;
    return this.#call('locate', undefined, () =>
      topic.partitions.map(({ messages, position }, partition) => {
        if (hasFaults) topic.read(partition, position, random.int(0, 6));
        const [next, end] = [endOf(messages.slice(0, position)), endOf(messages)];
        return { topic: name, topicId: String(topic.recreations), partition, next, end, expired: 0 };
      }),
    );
  }

  async fetch(positions) {
    const { topic, random } = this.#sim;
    const asked = positions.slice(0, random.int(1, positions.length)).map((position) => ({ ...position }));
    const answers = await this.#call(
      `fetch ${asked.map(({ partition, next }) => `${partition}:${next}`)}`,
      asked[0].topicId,
      () =>
        asked.map(({ partition, next }) => {
          const left = topic.partitions[partition].messages.filter(({ record }) => record.offset >= next);
          if (left.length === 0) throw new Error('The simulated partition has been truncated');
          return left.slice(0, random.int(1, 4));
        }),
    );
    answers.forEach((messages, index) => (positions[index].next = endOf(messages)));
    const isReadAgain = ({ record }) =>
      asked.some(({ partition, next }) => partition === record.partition && next <= record.offset);
    this.fetched = [...this.fetched.filter((message) => !isReadAgain(message)), ...answers.flat()];
    return answers.flat().map(({ record }) => record);
  }

  /** Stored late, an offset moves the group back. Stored after a truncation, it passes over the new records. */
  commit(positions) {
    const { topic, timeline } = this.#sim;
    const [stored, fetched] = [positions.map((position) => ({ ...position })), [...this.fetched]];
    const store = () => {
      for (const { partition, next } of stored) {
        const state = topic.partitions[partition];
        const position =
          next > endOf(state.messages) ? 0 : state.messages.findLastIndex(({ record }) => record.offset < next) + 1;
        if (position < state.position) timeline.count('pull.movedBack');
        state.position = position;
        for (const message of fetched)
          message.isPassed ||= message.record.partition === partition && message.record.offset < next;
      }
    };
    const text = `commit ${stored.map(({ partition, next }) => `${partition}:${next}`)}`;
    return this.#call(text, stored[0].topicId, store, { isWrite: true, isDecisive: true });
  }
}
