import { randomBytes } from 'node:crypto';
import { COMMANDS } from '../commands/table.ts';
import type { Users } from '../engine/access/users.ts';
import { LatencyMonitor } from '../engine/observe/latency-monitor.ts';
import { SlowLog } from '../engine/observe/slow-log.ts';
import { Stats } from '../engine/observe/stats.ts';
import { Repairs } from '../engine/parts/repair.ts';
import { createReplayer } from '../engine/replayer.ts';
import { AccessLog } from '../engine/session/access-log.ts';
import { Channels } from '../engine/session/channels.ts';
import type { Host } from '../engine/session/host.ts';
import type { Session } from '../engine/session/session.ts';
import { Tracking } from '../engine/session/tracking.ts';
import { claimDirectory } from '../storage/disk/data-directory.ts';
import type { Unlock } from '../storage/disk/lock.ts';
import { messageOf } from '../storage/errors.ts';
import type { Clock } from '../storage/keyspace/steady-clock.ts';
import { Store } from '../storage/keyspace/store.ts';
import type { Logger } from '../storage/logger.ts';
import { Persistence } from '../storage/persistence/persistence.ts';
import { runInSlices } from '../storage/steps.ts';
import type { Membership } from './cluster/membership.ts';
import { LiveConfig } from './config/live-config.ts';
import type { Settings } from './config/settings.ts';
import type { Configuration } from './config/sources.ts';
import { infoSections } from './info.ts';
import { Leases } from './leases/leases.ts';
import { createLogger } from './logger.ts';
import { loadLinux } from './native/linux.ts';
import { Poller } from './native/poller.ts';
import { Clients } from './net/clients.ts';
import { Listeners } from './net/listeners.ts';
import { Janitor } from './peers/janitor.ts';
import { LazyRouter } from './peers/lazy-router.ts';
import { Replication } from './replication/replication.ts';
import { FilterWarnings } from './status/filter-warnings.ts';
import { Traffic } from './status/traffic.ts';
import { availableBytes } from './system/memory.ts';
import { VERSION } from './version.ts';

const TICK_MS = 100;
const TICKS_PER_SECOND = 1000 / TICK_MS;
const EXPIRY_BUDGET_MS = 10;
/** How long clients get to read their last replies when the server stops. */
const SHUTDOWN_GRACE_MS = 200;

export interface ServerOptions {
  readonly clock?: Clock;
  /** Take port 0 to mean any free port. */
  readonly picksPort?: boolean;
  /** If false, sockets are used only through Node's public API. */
  readonly mayUseInternals?: boolean;
}

/** Puts the parts together, starts them, and stops them. */
export class Server implements Host {
  readonly commands = COMMANDS;
  readonly settings: Settings;
  readonly config: LiveConfig;
  readonly store: Store;
  readonly logger: Logger;
  readonly stats = new Stats();
  readonly slowLog: SlowLog;
  readonly latency: LatencyMonitor;
  readonly users: Users;
  readonly accessLog: AccessLog;
  readonly tracking: Tracking;
  readonly traffic = new Traffic();
  readonly monitors = new Set<Session>();
  readonly channels = new Channels();
  readonly repairs = new Repairs(this);
  readonly peers: LazyRouter = new LazyRouter(this, () => [this.settings, this.clients.outbox]);
  readonly replication = new Replication(this);
  readonly info = infoSections(this);
  readonly runId = randomBytes(20).toString('hex');
  readonly startedAtMs = performance.now();
  persistence: Persistence | undefined = undefined;
  cluster: Membership | undefined = undefined;

  readonly leases: Leases;
  readonly clients: Clients;
  private readonly listeners: Listeners;
  private readonly filterWarnings: FilterWarnings;
  private readonly janitor = new Janitor(this);
  private readonly stopping = new AbortController();
  private readonly steadyAtStartMs: number;
  private unlock: Unlock | undefined;
  private ticker: NodeJS.Timeout | undefined;
  private ticks = 0;

  constructor(
    readonly configuration: Configuration,
    private readonly options: ServerOptions = {},
  ) {
    this.settings = configuration.settings;
    this.config = new LiveConfig(configuration, () => this.applySettings());
    this.store = new Store(this.settings.databases, options.clock);
    this.steadyAtStartMs = this.store.steadyMs();
    this.logger = createLogger(this.settings);
    this.slowLog = new SlowLog(this.settings);
    this.latency = new LatencyMonitor(this.settings, this.store.clock);
    this.users = configuration.users;
    this.accessLog = new AccessLog(this.settings, this.stats);
    this.tracking = new Tracking(this, this.settings);
    this.filterWarnings = new FilterWarnings(this.store, this.logger);
    this.leases = new Leases(this, this.replication);
    this.clients = new Clients(this, this.settings, options.mayUseInternals ?? true);
    this.listeners = new Listeners(this.settings, this.logger, this.clients);
  }

  get sessions(): ReadonlySet<Session> {
    return this.clients.sessions;
  }

  /** Aborts when the server stops. */
  get stopped(): AbortSignal {
    return this.stopping.signal;
  }

  /** Resolves once the data is loaded. Until then, clients can connect and are told LOADING. */
  async start(): Promise<void> {
    try {
      this.commentOnConfiguration();
      this.useNativeCalls();
      if (this.settings['cluster-shard'])
        this.cluster = new (await import('./cluster/membership.ts')).Membership(this);
      await this.listeners.open(this.options.picksPort ?? false);
      if (this.settings['http-port']) await this.serveHttp();
      this.clients.fitToDescriptors();
      this.unlock = await claimDirectory(this.settings.dir, this.logger);
      this.leases.open();
      await this.load();
    } catch (error) {
      const wasStopped = this.stopped.aborted;
      this.stop();
      if (wasStopped) return;
      throw error;
    }
    this.ticker = setInterval(() => this.tick(), TICK_MS);
    const loaded = `${this.store.size} keys loaded in ${Math.round(performance.now() - this.startedAtMs)} ms`;
    this.logger.notice(
      `Bloomery ${VERSION}, ${loaded}. Ready to accept connections on ${this.listeners.endpoints.join(', ')}`,
    );
  }

  shutDown({ save, force = false }: { save?: boolean; force?: boolean } = {}): void {
    if (this.stopped.aborted) return;
    this.store.slicer.finish();
    try {
      // While loading there is no persistence yet, so half a data set is never saved.
      this.persistence?.prepareToStop(save);
    } catch (error) {
      this.logger.warning(
        `${force ? 'stopping' : 'not stopping'}: the data could not be saved: ${messageOf(error)}`,
      );
      if (!force) throw error;
      // Clients' unsent replies may acknowledge the very writes that are being lost.
      for (const { link } of this.sessions) link.destroy();
    }
    this.logger.notice('stopping');
    this.stop();
  }

  private commentOnConfiguration(): void {
    const { ignored, warnings } = this.configuration;
    for (const warning of warnings) this.logger.warning(warning);
    if (ignored.length > 0)
      this.logger.notice(
        `ignoring Redis's settings that have no bearing here: ${ignored.join(', ')}`,
      );
  }

  /** Loaded only here, so that a server without it starts no slower. */
  private async serveHttp(): Promise<void> {
    const { createHttpServer } = await import('./status/http.ts');
    await this.listeners.openHttp(() => createHttpServer(this));
  }

  private useNativeCalls(): void {
    const linux = this.settings['native-calls'] ? loadLinux() : 'native-calls is off';
    if (typeof linux === 'string') this.logger.verbose(`using no native calls: ${linux}`);
    else this.clients.poller = new Poller(linux, this.clients.outbox);
  }

  private async load(): Promise<void> {
    const { store, settings, logger } = this;
    // What was accepted once must load again, even if maxmemory has been lowered since.
    store.heap.limitBytes = availableBytes();
    store.heap.takesAllThatFits = true;
    store.expiry = 'ignore';
    const loading = Persistence.open(settings, store, createReplayer(this), logger);
    this.persistence = await runInSlices(loading, this.stopped);
    this.replication.startedEmpty = store.size === 0;
    store.expiry = 'delete';
    this.stats.reset();
    this.slowLog.clear();
    this.applySettings();
    store.expireDue(Number.POSITIVE_INFINITY);
    this.cluster?.join(this.persistence);
  }

  /** Applies the current settings to the running server. */
  applySettings(): void {
    this.clients.checkSettings();
    this.users.applySettings();
    this.tracking.fitToLimits();
    if (!this.persistence) return;
    const { maxmemory, replicaof } = this.settings;
    // A replica must hold whatever its primary does.
    this.store.heap.limitBytes = Math.min(
      (!replicaof && maxmemory) || Number.POSITIVE_INFINITY,
      availableBytes(),
    );
    this.store.heap.takesAllThatFits = replicaof !== undefined;
    this.store.slicer.sliceMs = this.settings['command-slice-ms'];
    this.replication.applySettings();
    this.persistence.applyLogSetting();
    this.cluster?.applySettings();
  }

  private tick(): void {
    this.store.seconds = Math.floor((this.store.steadyMs() - this.steadyAtStartMs) / 1000);
    this.store.expireDue(EXPIRY_BUDGET_MS);
    this.store.writes.flush();
    this.persistence?.tick();
    const isNewSecond = ++this.ticks % TICKS_PER_SECOND === 0;
    this.replication.tick(isNewSecond);
    this.leases.tick(isNewSecond);
    this.cluster?.tick();
    if (!isNewSecond) return;
    this.clients.sweep();
    this.peers.loaded?.check();
    this.janitor.tick();
    this.traffic.sample(this.stats.commandCount);
    this.filterWarnings.review();
  }

  private stop(): void {
    clearInterval(this.ticker);
    this.listeners.close();
    this.clients.poller?.close();
    this.replication.follower?.stop();
    this.peers.loaded?.close();
    this.store.slicer.stop();
    for (const { link } of this.sessions) link.end();
    setTimeout(() => {
      for (const { link } of this.sessions) link.destroy();
    }, SHUTDOWN_GRACE_MS).unref();
    this.cluster?.leave(this.persistence?.logRefusal === undefined);
    this.persistence?.close();
    this.unlock?.();
    this.unlock = undefined;
    this.stopping.abort();
  }
}
