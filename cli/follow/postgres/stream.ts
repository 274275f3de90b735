import type { LogPosition } from '../common/database.ts';
import { LogReader } from '../common/log-reader.ts';
import { onAbort, unlessAborted } from '../common/waiting.ts';
import { type Connection, quote } from './connection.ts';
import type { Decoder } from './pgoutput.ts';

const [DATA, KEEPALIVE, STATUS] = Buffer.from('wkr');
/** The type, two positions and a time come before a message of the decoder's. */
const DATA_AT = 25;
const [ASKS_FOR_STATUS_AT, STATUS_BYTES] = [17, 34];
const STATUS_EVERY_MS = 1000;
const [FIRST_POLL_MS, LAST_POLL_MS] = [2, 50];
const POSTGRES_EPOCH_MS = Date.UTC(2000, 0);

/** A logical replication stream, on a connection of its own. */
export class Stream {
  readonly reader: LogReader;
  private lastConfirmed: LogPosition = 0n;

  /** `confirmed` says how far the slot may advance; undefined for all that has arrived. */
  constructor(
    private readonly connection: Connection,
    private readonly decoder: Decoder,
    private readonly confirmed: () => LogPosition | undefined,
  ) {
    this.reader = new LogReader(connection.wire.stream, connection.life);
  }

  async start(slot: string, publications: readonly string[]): Promise<void> {
    const { wire, life } = this.connection;
    wire.on('copyData', ({ chunk }) => {
      try {
        this.receive(chunk);
      } catch (error) {
        life.abort(error);
      }
    });
    const started = new Promise((resolve) => wire.once('replicationStart', resolve));
    this.connection
      .queryPatiently(
        `START_REPLICATION SLOT ${quote(slot)} LOGICAL 0/0 (proto_version '1', publication_names '${publications}')`,
      )
      .then(
        () => life.abort(new Error('it has ended the stream')),
        (error) => life.abort(error),
      );
    await unlessAborted(started, life.signal);
    const timer = setInterval(() => this.sendStatus(false), STATUS_EVERY_MS);
    onAbort(life.signal, () => clearInterval(timer));
  }

  /** Changes to other tables are not streamed, so only a keepalive shows that the log has been read past them. */
  async reach(position: LogPosition): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    const poll = (waitMs: number): void => {
      this.sendStatus(true);
      timer = setTimeout(poll, waitMs, Math.min(2 * waitMs, LAST_POLL_MS));
    };
    if (this.reader.position < position) poll(FIRST_POLL_MS);
    await this.reader.reach(position).finally(() => clearTimeout(timer));
  }

  sendStatus(wantsReply: boolean): void {
    const { position } = this.reader;
    const allowed = this.confirmed() ?? position;
    // A slot that went back would seem to have log that is gone.
    if (allowed > this.lastConfirmed) this.lastConfirmed = allowed;
    const confirmed = this.lastConfirmed;
    const status = Buffer.alloc(STATUS_BYTES);
    const microseconds = 1000n * BigInt(Date.now() - POSTGRES_EPOCH_MS);
    status[0] = STATUS;
    for (const [at, field] of [position, confirmed, confirmed, microseconds].entries())
      status.writeBigInt64BE(field, 1 + 8 * at);
    status[STATUS_BYTES - 1] = Number(wantsReply);
    this.connection.wire.sendCopyFromChunk(status);
  }

  private receive(message: Buffer): void {
    // Nothing may count after a message that could not be read.
    if (this.connection.life.signal.aborted) return;
    this.reader.hear();
    if (message[0] === DATA) {
      const position = this.decoder.read(message, DATA_AT);
      if (position !== undefined) this.reader.advance(position);
    } else if (message[0] === KEEPALIVE) {
      this.reader.advance(message.readBigUInt64BE(1));
      if (message[ASKS_FOR_STATUS_AT]) this.sendStatus(false);
    }
  }
}
