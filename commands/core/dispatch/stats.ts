export class CommandStats {
  calls = 0;
  durationMs = 0;
  /** Refused before it ran. */
  rejected = 0;
  failed = 0;
}

/** The counters of INFO, which CONFIG RESETSTAT clears. */
export class Stats {
  /** By command number. */
  commands: (CommandStats | undefined)[] = [];
  /** By error code. Every code is one of our own constants, so there are few. */
  errors = new Map<string, number>();
  commandCount = 0;
  errorCount = 0;
  connections = 0;
  rejectedConnections = 0;
  inputBytes = 0;
  outputBytes = 0;
  keyspaceHits = 0;
  keyspaceMisses = 0;

  forCommand(number: number): CommandStats {
    this.commands[number] ??= new CommandStats();
    return this.commands[number];
  }

  countCalls(number: number, calls: number, durationMs: number): CommandStats {
    const counts = this.forCommand(number);
    counts.calls += calls;
    counts.durationMs += durationMs;
    this.commandCount += calls;
    return counts;
  }

  countError(message: string): void {
    // Some of RedisBloom's errors start with no code.
    const code = /^[A-Z]+(?= )/.exec(message)?.[0] ?? 'ERR';
    this.errors.set(code, (this.errors.get(code) ?? 0) + 1);
    this.errorCount++;
  }

  reset(): void {
    Object.assign(this, new Stats());
  }
}
