import fs from 'node:fs';
import { messageOf } from '../storage/errors.ts';
import type { Logger, LogLevel } from '../storage/logger.ts';
import { printable } from '../text/printable.ts';
import { invalid } from './config/kinds.ts';
import type { Settings } from './config/settings.ts';

const LEVELS = ['debug', 'verbose', 'notice', 'warning', 'nothing'];

/** Logs one line for each message, whatever bytes the message holds. */
export function createLogger(settings: Settings): Logger {
  const write = settings.logfile
    ? fileWriter(settings.logfile)
    : (line: string) => process.stdout.write(line);
  const at = (level: LogLevel) => (message: string) => {
    if (LEVELS.indexOf(level) < LEVELS.indexOf(settings.loglevel)) return;
    write(`${new Date().toISOString()} ${level}: ${printable(message)}\n`);
  };
  return {
    debug: at('debug'),
    verbose: at('verbose'),
    notice: at('notice'),
    warning: at('warning'),
  };
}

/** The file is opened for each line, so rotating it needs no signal. */
function fileWriter(file: string): (line: string) => void {
  try {
    fs.appendFileSync(file, '');
  } catch (error) {
    invalid(`cannot open the log file: ${messageOf(error)}`);
  }
  return (line) => {
    try {
      fs.appendFileSync(file, line);
    } catch {
      // Drop the line: a full disk must not stop the server from serving reads.
    }
  };
}
