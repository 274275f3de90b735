import { ConfigError, invalid } from './kinds.ts';

const MAX_SHOWN_PROBLEMS = 50;

/** Gathers the problems of a configuration, so that one attempt to start reports them all. */
export class Problems {
  private readonly messages: string[] = [];

  /** Returns undefined if `work` throws ConfigError. */
  attempt<Result>(work: () => Result): Result | undefined {
    try {
      return work();
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      this.messages.push(error.message);
      return undefined;
    }
  }

  throwIfAny(): void {
    const { messages } = this;
    const more = messages.length - MAX_SHOWN_PROBLEMS;
    if (more > 0) messages.splice(MAX_SHOWN_PROBLEMS, more, `and ${more} more problems`);
    if (messages.length > 0) invalid(messages.join('\n'));
  }
}
