// Chat messages, enriched and translated. An edit replaces its message's row, and a tombstone deletes it.
import { definePipeline, json, table, type RowOf } from 'calve';
import { profiles } from './profiles.ts';
import { translate } from './translate.ts';

const messages = table('chat_db.messages', {
  columns: {
    message_id: { type: 'string', required: true },
    session_id: { type: 'string', required: true },
    username: { type: 'string', required: true },
    text: { type: 'string', required: true },
    timestamp: { type: 'timestamptz', required: true },
    translated_text: 'string',
    language: 'string',
    sentiment_score: 'double',
    tenant: 'string',
  },
  partitionBy: ['day(timestamp)'], // Add 'tenant' to partition by that too.
  sortBy: ['timestamp'],
  upsertKey: ['message_id'],
  evolve: { addColumns: true },
  // Beyond the last five hours or so, one snapshot an hour stays, under a tag.
  maintenance: { expireSnapshots: { afterDays: 7, keepAtLeast: 10 }, removeOrphans: { afterDays: 3 } },
});

export default definePipeline({
  name: 'chat-lakehouse',
  source: { topics: ['chat-messages'], decoder: json<RowOf<typeof messages>>() },
  flow: (chat) =>
    chat
      // Add `asOf: (message) => message.timestamp` for the profile as it was when the message was sent.
      .enrich('profile', { from: profiles, on: { username: (message) => message.username } })
      .map(({ profile, ...message }) => ({
        ...message,
        tenant: profile?.tenant,
        language: message.language ?? profile?.language,
      }))
      .mapAsync(
        async (message, _record, signal) => ({
          ...message,
          translated_text: await translate(message.text, message.language, signal),
        }),
        { concurrency: 100, timeoutSeconds: 60 },
      )
      .toTopic('chat-enriched', { value: (message) => message })
      .toTable(messages),
  eventTime: { from: 'timestamp', outOfOrderSeconds: 10 },
});
