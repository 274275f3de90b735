// Simulated time, and the processes that share it. One event runs at a time, with all the promises
// that it resolves, so `current` always names the process whose code is running.

import { seeded } from '../../support/random.js';

/** Node runs the pending promises between two immediates, and a batch of them costs one turn. */
const EVENTS_PER_TURN = 256;
/** A run that needs more is in a loop. The longest honest ones take a tenth of this. */
const MOST_EVENTS = 3_000_000;
const START_OF_TIME_MS = 1_800_000_000_000;

export class Scheduler {
  nowMs = 0;
  current = undefined;
  events = 0;
  /** Sums up when each event ran, so that two runs can be compared. */
  digest = 0;
  #heap = [];
  #serial = 0;
  #outcome = undefined;

  constructor(seed) {
    const random = seeded(seed);
    const between = (least, most) => least + (most - least) * random.fraction();
    this.random = { ...random, between, chance: (share) => random.fraction() < share };
  }

  /** Without a process, the event belongs to the network or to etcd. Set `run` to null to cancel it. */
  after(delayMs, process, run) {
    const event = { atMs: this.nowMs + delayMs, serial: this.#serial++, process, run };
    push(this.#heap, event);
    return event;
  }

  /** Runs synchronous code with a process's clock and disk, even if that process is frozen. */
  within(process, work) {
    const outer = this.current;
    this.current = process;
    try {
      return work();
    } finally {
      this.current = outer;
    }
  }

  /** Ends the run. Only the first failure counts. */
  fail(error) {
    this.#outcome ??= { error };
  }

  /** Runs events until `main`, which runs in `process`, has ended. */
  async run(process, main) {
    const succeed = (value) => {
      this.#outcome ??= { value };
    };
    this.after(0, process, () => main().then(succeed, (error) => this.fail(error)));
    const step = () => this.#outcome || this.#step();
    while (!this.#outcome) {
      for (let left = EVENTS_PER_TURN; left > 0; left--) setImmediate(step);
      await new Promise(setImmediate);
    }
    if (this.#outcome.error) throw this.#outcome.error;
    return this.#outcome.value;
  }

  #step() {
    let event = pop(this.#heap);
    while (event && (event.run === null || event.process?.isDead)) event = pop(this.#heap);
    if (!event) return this.fail(new Error('every process is waiting, and nothing is due'));
    this.nowMs = event.atMs;
    if (++this.events > MOST_EVENTS) return this.fail(new Error('the run does not end'));
    this.digest = (Math.imul(this.digest, 31) + Math.floor(1000 * event.atMs)) | 0;
    this.current = event.process;
    try {
      if (event.process?.backlog) event.process.backlog.push(event);
      else event.run();
    } catch (error) {
      this.fail(error);
    }
  }
}

/** A clock, a disk and an address. */
export class Machine {
  isDown = false;

  constructor(scheduler, name, clockRate, disk) {
    Object.assign(this, { scheduler, name, clockRate, disk });
    this.wallErrorMs = scheduler.random.between(-50, 50);
  }

  get wallMs() {
    return Math.floor(START_OF_TIME_MS + this.wallErrorMs + this.scheduler.nowMs * this.clockRate);
  }
}

export class Process {
  isDead = false;
  /** While it is frozen, the events that have come due. */
  backlog = undefined;
  /** Its sockets and listeners, each with an `abandon` method. */
  handles = new Set();
  #freezes = 0;

  constructor(machine, name = machine.name) {
    Object.assign(this, { machine, name, scheduler: machine.scheduler });
    this.startedAtMs = this.scheduler.nowMs;
  }

  get monotonicMs() {
    return (this.scheduler.nowMs - this.startedAtMs) * this.machine.clockRate;
  }

  /** The delay is by its own clock. */
  after(delayMs, run) {
    return this.scheduler.after(delayMs / this.machine.clockRate, this, run);
  }

  /** Runs `work` in this process, and gives its outcome to the calling one, unless this one dies. */
  call(work) {
    const caller = this.scheduler.current;
    return new Promise((resolve, reject) => {
      const pass = (settle) => (outcome) => caller.after(0, () => settle(outcome));
      this.after(0, () => (async () => work())().then(pass(resolve), pass(reject)));
    });
  }

  /** It wakes once every freeze has ended. */
  freeze() {
    this.#freezes++;
    this.backlog ??= [];
    return () => --this.#freezes === 0 && this.#wake();
  }

  kill() {
    this.isDead = true;
    for (const handle of [...this.handles]) handle.abandon();
  }

  /** Its timers keep their order, and so does each socket, but any of these may come first. */
  #wake() {
    const { scheduler, backlog } = this;
    const ranks = new Map(backlog.map(({ socket }) => [socket, scheduler.random.fraction()]));
    this.backlog = undefined;
    for (const event of backlog.sort((a, b) => ranks.get(a.socket) - ranks.get(b.socket)))
      scheduler.after(0, this, () => event.run?.()).socket = event.socket;
  }
}

const isBefore = (a, b) => a.atMs < b.atMs || (a.atMs === b.atMs && a.serial < b.serial);

function push(heap, event) {
  let at = heap.length;
  for (; at > 0 && isBefore(event, heap[(at - 1) >> 1]); at = (at - 1) >> 1)
    heap[at] = heap[(at - 1) >> 1];
  heap[at] = event;
}

function pop(heap) {
  const [first, last] = [heap[0], heap.pop()];
  if (heap.length === 0) return first;
  let at = 0;
  for (let child = 1; child < heap.length; at = child, child = 2 * at + 1) {
    if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child++;
    if (!isBefore(heap[child], last)) break;
    heap[at] = heap[child];
  }
  heap[at] = last;
  return first;
}
