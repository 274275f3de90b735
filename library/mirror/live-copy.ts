import type { Redis } from 'ioredis';
import { HeldLease } from '../../client/held-lease.ts';
import type { ItemFilter } from '../../filters/filter.ts';
import type { Argument } from '../../protocol/command-writer.ts';
import type { Request } from '../../protocol/request.ts';
import { Copy } from './copy.ts';
import { MirrorStream, type StreamListener } from './stream.ts';

const TICK_MS = 100;
/** A stream is given up after this much silence, on top of the time between two grants. */
const SILENCE_MS = 2000;
const MAX_RETRY_TICKS = 50;

/** Keeps a copy of one filter, and a lease on it: connects, copies, follows, and starts again. */
export class LiveCopy implements StreamListener {
  /** Called when the copy becomes usable, or fails to. */
  onOutcome = (): void => {};
  private readonly copy = new Copy();
  private readonly lease: HeldLease;
  private readonly ticker = setInterval(() => this.tick(), TICK_MS).unref();
  private stream: MirrorStream | undefined;
  private position = 0;
  private confirmed = 0;
  /** Counted in ticks, which do not pass while the application blocks its event loop. */
  private idleTicks = 0;
  private retryTicks = 1;
  private isClosed = false;
  private missingReason: string | undefined;

  constructor(
    private readonly redis: Redis,
    private readonly command: readonly Argument[],
    private readonly leaseMs: number,
    private readonly report: (error: Error) => void,
  ) {
    this.lease = new HeldLease(
      () => leaseMs,
      (...args) => this.stream?.send(...args),
      (reason) => reason && report(new Error(reason)),
    );
    // After a failover, the ordinary client is the one that finds the new primary.
    if (redis.options.sentinels)
      redis.on('close', () => this.leave('the connection to the filter server was lost'));
    redis.on('ready', () => this.connect());
    this.connect();
  }

  /** The filter, if its zeros can be trusted at this moment. */
  get filter(): ItemFilter | undefined {
    const { filter, deadlineMs } = this.copy;
    const isStale = deadlineMs !== undefined && performance.now() >= deadlineMs;
    return this.lease.isValid && !isStale ? filter : undefined;
  }

  close(): void {
    this.isClosed = true;
    clearInterval(this.ticker);
    this.leave('the mirror was closed');
  }

  take(request: Request): void {
    const { copy, lease } = this;
    const name = request.excerpt(0).toUpperCase();
    if (name === 'GRANT') {
      const [grantedMs, token, nowMs] = [1, 2, 3].map((at) => request.integer(at) ?? 0);
      lease.accept(token, grantedMs);
      if (request.count > 4) this.takeDeadline(token, request);
      // A timed filter ages by the server's clock, so that it never forgets sooner here.
      (copy.filter as ItemFilter | undefined)?.observe?.(nowMs);
      if (grantedMs > 0) this.retryTicks = 1;
      this.onOutcome();
    } else if (name === 'NONE') {
      this.noteMissing(request.text(1));
    } else if (name === 'COPY') {
      this.missingReason = undefined;
      copy.begin(request.text(1), request.view(2));
    } else if (name === 'CHUNK') {
      copy.addChunk(request.view(1));
    } else if (name === 'WHOLE') {
      copy.finish();
      lease.start();
    } else if (name === 'RESET') {
      lease.giveBack();
      copy.discard();
      this.position++;
    } else {
      this.apply(name, request);
    }
  }

  caughtUp(): void {
    if (this.position === this.confirmed) return;
    this.confirmed = this.position;
    this.stream?.send('REPLCONF', 'ACK', this.position);
  }

  lost(error: Error): void {
    this.lease.drop();
    this.copy.discard();
    this.stream = undefined;
    this.idleTicks = 0;
    if (!this.isClosed) this.report(error);
    // In a cluster the key's primary may have changed, which the ordinary client then looks for.
    if (!this.isClosed && this.redis.options.reconnectOnError?.(error)) this.redis.disconnect(true);
    this.onOutcome();
  }

  private takeDeadline(token: number, grant: Request): void {
    this.copy.deadlineMs = this.lease.deadlineFor(
      token,
      grant.count > 5 ? grant.integer(5) : undefined,
    );
    this.lease.keepUpWith(grant.integer(4) ?? 0);
  }

  private noteMissing(reason: string): void {
    if (reason !== this.missingReason)
      this.report(new Error(`there is no filter to mirror: ${reason}`));
    this.missingReason = reason;
    this.onOutcome();
  }

  private apply(name: string, request: Request): void {
    try {
      this.copy.apply(name, request);
      this.position++;
    } catch (error) {
      this.lease.giveBack();
      throw error;
    }
  }

  private leave(reason: string): void {
    this.lease.giveBack();
    this.stream?.close(reason);
  }

  private connect(): void {
    const { redis } = this;
    if (this.stream || this.isClosed || redis.status !== 'ready' || !redis.stream.remotePort)
      return;
    Object.assign(this, { position: 0, confirmed: 0, idleTicks: 0 });
    this.stream = new MirrorStream(redis, this.command, this);
  }

  private tick(): void {
    const { stream } = this;
    this.idleTicks = stream?.hasHeard ? 0 : this.idleTicks + 1;
    if (stream) {
      stream.hasHeard = false;
      if (this.idleTicks * TICK_MS > SILENCE_MS + this.leaseMs)
        this.leave('the server has gone silent');
    } else if (this.idleTicks >= this.retryTicks && this.redis.status === 'ready') {
      this.retryTicks = Math.min(2 * this.retryTicks, MAX_RETRY_TICKS);
      this.connect();
    }
  }
}
