import type { Decoder } from '../../protocol/decoder.ts';
import { ServerCall } from '../session/server-call.ts';
import type { Session } from '../session/session.ts';
import { CommandEntry } from '../table/registry.ts';

/** Stands for any name that the table lacks. Admission refuses it. */
export const UNKNOWN = new CommandEntry(
  { name: 'NULL', summary: '', arity: -1, flags: [], run() {} },
  { name: '', title: '', commands: [] },
  -1,
);

/** Makes a call of the decoder's request. A call in a transaction has the time of its EXEC. */
export function find(
  session: Session,
  decoder: Decoder,
  leader = session.isInExec ? session.store.call : undefined,
): ServerCall {
  const isAlone = session.modes?.beforeCommand() ?? false;
  const command = session.host.commands.find(decoder.request) ?? UNKNOWN;
  session.commandName = command.name;
  return new ServerCall(session, command, decoder, isAlone, leader);
}
