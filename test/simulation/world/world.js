// Machines, their network and etcd, all driven by one seed.

import { range } from '../../support/random.js';
import { Disk } from './disk.js';
import { EtcdModel } from './etcd.js';
import { Network } from './network.js';
import { Machine, Process, Scheduler } from './scheduler.js';

/** Any two clocks are within 2% of each other, as docs/leases.md requires. */
const CLOCK_RATES = [0.9901, 1, 1.0099];
const ETCD_MEMBERS = 3;
const FAILURES = ['uncaughtException', 'unhandledRejection', 'warning'];

export class World {
  /** The one that loaded programs see. */
  static running = undefined;

  machines = new Map();
  lines = [];
  /** How often each of the source's hazards was met. */
  hazards = {};
  /** The name of a warning from Node that does not fail the run. */
  knownWarning = undefined;

  constructor(seed) {
    const scheduler = new Scheduler(seed);
    Object.assign(this, { scheduler, random: scheduler.random });
    this.network = new Network(scheduler, this.machines);
    this.etcdMembers = range(ETCD_MEMBERS, (index) => this.addMachine(`etcd${index}`));
    this.etcd = new EtcdModel({
      nowMs: () => scheduler.nowMs,
      after: (ms, work) => scheduler.after(ms, undefined, work),
    });
    this.tester = new Process(this.addMachine('tester'));
  }

  get nowMs() {
    return this.scheduler.nowMs;
  }

  addMachine(name) {
    const machine = new Machine(this.scheduler, name, this.random.pick(CLOCK_RATES), new Disk());
    this.machines.set(name, machine);
    return machine;
  }

  /** Runs `main` as the tester, and rejects at the first failure anywhere in the world. */
  async run(main) {
    const fail = (error) => error.name === this.knownWarning || this.scheduler.fail(error);
    World.running = this;
    for (const event of FAILURES) process.on(event, fail);
    try {
      return await this.scheduler.run(this.tester, main);
    } finally {
      for (const event of FAILURES) process.off(event, fail);
      World.running = undefined;
    }
  }

  sleep(ms) {
    return new Promise((resolve) => this.scheduler.current.after(ms, resolve));
  }

  /** Polls until `probe` gives something truthy, and returns that. */
  async until(what, probe, limitMs = 30_000) {
    for (const endMs = this.nowMs + limitMs; ; await this.sleep(50)) {
      const found = await probe();
      if (found) return found;
      if (this.nowMs > endMs) throw new Error(`gave up waiting until ${what}`);
    }
  }

  /** Ends the run, from any process. */
  check(holds, describe) {
    if (!holds) this.scheduler.fail(new Error(describe()));
  }

  log(text, { name } = this.tester) {
    const message = text.replace(/^\S+Z /, '');
    this.lines.push(`${(this.nowMs / 1000).toFixed(4).padStart(9)} ${name.padEnd(8)} ${message}`);
    this.check(!message.includes('internal error'), () => `${name} logged: ${message}`);
  }

  countHazard(name) {
    this.hazards[name] = (this.hazards[name] ?? 0) + 1;
  }
}
