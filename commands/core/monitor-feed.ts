import type { Request } from '../../protocol/request.ts';
import { quote } from '../../protocol/words.ts';
import type { Command } from './command.ts';
import type { Session } from './session.ts';
import { shownWord, wordCount } from './slow-log.ts';

const MAX_WORD_BYTES = 64 * 1024;
const MAX_LINE_BYTES = 1024 * 1024;

/** Shows a request to every client that ran MONITOR. */
export function feedMonitors(session: Session, command: Command, args: Request): void {
  if (command.flags.includes('admin')) return;
  const seconds = (session.store.nowMs() / 1000).toFixed(6);
  for (let call = 0; call < args.commands; call++) {
    let line = `${seconds} [${session.db.index} ${session.link.address}]`;
    let word = 0;
    for (; word < wordCount(args) && line.length < MAX_LINE_BYTES; word++) {
      line += ` ${quote(shownWord(command, args, call, word, MAX_WORD_BYTES))}`;
    }
    if (word < wordCount(args)) line += ` "... (${wordCount(args) - word} more arguments)"`;
    for (const monitor of session.host.monitors) {
      // A line in the middle of its own EXEC's reply would corrupt that reply.
      if (!monitor.isInExec) monitor.reply.status(line);
    }
  }
  for (const monitor of session.host.monitors) monitor.link.push();
}
