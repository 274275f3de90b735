/** A larger command would keep the server's other clients waiting. */
export const MAX_COMMAND_ITEMS = 5000;

interface Batch<Input, Output> {
  readonly inputs: Input[];
  readonly outputs: Promise<Output[]>;
}

/** Gathers the calls of one turn of the event loop, and gives the result a deadline. */
export class Batcher<Input, Output> {
  private open: Batch<Input, Output> | undefined;
  private readonly underWay = new Set<Promise<unknown>>();

  /** `recover` gives the output of each input in a batch that failed. */
  constructor(
    private readonly send: (inputs: Input[]) => Promise<Output[]>,
    private readonly recover: (error: Error, inputs: number) => Output,
    private readonly timeoutMs: number,
  ) {}

  /** Takes at most MAX_COMMAND_ITEMS inputs, and never rejects. */
  async submit(inputs: readonly Input[]): Promise<Output[]> {
    if (!this.open || this.open.inputs.length + inputs.length > MAX_COMMAND_ITEMS)
      this.open = this.begin();
    const batch = this.open;
    const end = batch.inputs.push(...inputs);
    return (await batch.outputs).slice(end - inputs.length, end);
  }

  async idle(): Promise<void> {
    await Promise.all(this.underWay);
  }

  private begin(): Batch<Input, Output> {
    const inputs: Input[] = [];
    let timer: NodeJS.Timeout;
    const outputs = new Promise<Output[]>((resolve, reject) => {
      // After a busy turn, timers run before the replies that came meanwhile are read.
      const giveUp = (): void => reject(new Error(`no reply within ${this.timeoutMs} ms`));
      setImmediate(() => {
        if (this.open?.inputs === inputs) this.open = undefined;
        timer = setTimeout(() => setImmediate(giveUp), this.timeoutMs);
        this.send(inputs).then(resolve, reject);
      });
    })
      .catch((error: Error) =>
        Array<Output>(inputs.length).fill(this.recover(error, inputs.length)),
      )
      .finally(() => {
        clearTimeout(timer);
        this.underWay.delete(outputs);
      });
    this.underWay.add(outputs);
    return { inputs, outputs };
  }
}
