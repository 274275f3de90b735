export const KEPT_SECONDS = 300;

/** The commands of each recent second. */
export class Traffic {
  /** Oldest first. */
  readonly samples: number[] = [];
  private commandsBefore = 0;

  get commandsPerSecond(): number {
    return this.samples.at(-1) ?? 0;
  }

  /** Call each second. CONFIG RESETSTAT makes the total fall. */
  sample(totalCommands: number): void {
    if (this.samples.push(Math.max(0, totalCommands - this.commandsBefore)) > KEPT_SECONDS)
      this.samples.shift();
    this.commandsBefore = totalCommands;
  }
}
