import { refuse } from '../engine/arguments/errors.ts';
import type { ServerCall } from '../engine/session/server-call.ts';
import type { Command, Flag, Group } from '../engine/table/command.ts';

const FLAGS: Flag[] = ['pubsub', 'loading', 'stale'];
const MAX_CHANNELS = 10_000;
const MAX_CHANNEL_BYTES = 1024;
const MAX_MESSAGE_BYTES = 16 * 1024 * 1024;

const subscribe: Command<ServerCall> = {
  name: 'subscribe',
  syntax: 'channel...',
  summary: 'Listens for the messages of channels.',
  arity: -2,
  flags: [...FLAGS, 'no_multi'],
  channels: { first: 1, last: -1 },
  run(call) {
    const {
      args,
      host,
      session: { pushes, channels },
    } = call;
    if (call.session.isStreamed) refuse(`ERR a ${call.session.kind} cannot subscribe`);
    if (
      channels.size + args.count - 1 > MAX_CHANNELS ||
      args.texts(1).some(({ length }) => length > MAX_CHANNEL_BYTES)
    ) {
      refuse(
        `ERR a client may subscribe to ${MAX_CHANNELS} channels, with names of up to ${MAX_CHANNEL_BYTES} bytes`,
      );
    }
    for (const channel of args.texts(1)) {
      host.channels.subscribe(call.session, channel);
      pushes.push(['subscribe', channel, channels.size]);
    }
  },
};

const unsubscribe: Command<ServerCall> = {
  name: 'unsubscribe',
  syntax: '[channel...]',
  summary: 'Stops listening to these channels, or to all.',
  arity: -1,
  flags: [...FLAGS, 'no_multi'],
  run(call) {
    const {
      args,
      host,
      session: { pushes, channels },
    } = call;
    const named = args.count > 1 ? args.texts(1) : [...channels];
    if (named.length === 0) pushes.push(['unsubscribe', null, 0]);
    for (const channel of named) {
      host.channels.unsubscribe(call.session, channel);
      pushes.push(['unsubscribe', channel, channels.size]);
    }
  },
};

const publish: Command<ServerCall> = {
  name: 'publish',
  syntax: 'channel message',
  summary:
    "Sends a message to a channel's subscribers, here and on the replicas. Returns the number of subscribers on this server.",
  arity: 3,
  flags: [...FLAGS, 'fast'],
  channels: { first: 1, last: 1 },
  run({ args, host, reply, origin }) {
    if (args.length(2) > MAX_MESSAGE_BYTES && !origin.isAccepted)
      refuse(`ERR a message is limited to ${MAX_MESSAGE_BYTES} bytes`);
    reply.integer(host.channels.publish(args.text(1), args.view(2)));
    host.replication.announce(['PUBLISH', args.view(1), args.view(2)]);
  },
};

export const pubsubGroup: Group = {
  name: 'pubsub',
  title: 'Messages',
  commands: [subscribe, unsubscribe, publish],
};
