import { refuse } from '../../engine/arguments/errors.ts';
import type { LatencyEvent } from '../../engine/observe/latency-monitor.ts';
import type { CommandStats } from '../../engine/observe/stats.ts';
import type { ServerCall } from '../../engine/session/server-call.ts';
import type { Command, Flag } from '../../engine/table/command.ts';
import { container } from '../../engine/table/container.ts';
import type { Value } from '../../protocol/reply-writer.ts';

const FLAGS: Flag[] = ['admin', 'loading', 'stale'];
const MAX_NAMES = 1024;
const GRAPH_COLUMNS = 50;

const latest: Command<ServerCall> = {
  name: 'latency|latest',
  summary: "Returns each event's name, its latest spike's time and milliseconds, and its longest.",
  arity: 2,
  flags: FLAGS,
  run: ({ host, reply }) =>
    reply.value(
      [...host.latency.events].map(([name, { samples, longestMs }]) => [
        name,
        ...samples[samples.length - 1],
        longestMs,
      ]),
    ),
};

const history: Command<ServerCall> = {
  name: 'latency|history',
  syntax: 'event',
  summary: "Returns the time and milliseconds of an event's latest 160 spikes.",
  arity: 3,
  flags: FLAGS,
  run: ({ args, host, reply }) => reply.value(host.latency.events.get(args.text(2))?.samples ?? []),
};

const graph: Command<ServerCall> = {
  name: 'latency|graph',
  syntax: 'event',
  summary: 'Returns the same spikes as a chart in text.',
  arity: 3,
  flags: FLAGS,
  run({ args, host, reply }) {
    const event =
      host.latency.events.get(args.text(2)) ??
      refuse(`ERR No samples available for event '${args.excerpt(2)}'`);
    const bars = event.samples.map(([seconds, ms]) => {
      const bar = '#'.repeat(Math.ceil((GRAPH_COLUMNS * ms) / event.longestMs));
      return `${new Date(1000 * seconds).toISOString().slice(11, 19)} ${bar} ${ms} ms\n`;
    });
    reply.verbatim(summaryOf([args.text(2), event]) + bars.join(''));
  },
};

const doctor: Command<ServerCall> = {
  name: 'latency|doctor',
  summary: 'Returns a summary of the spikes, for people.',
  arity: 2,
  flags: FLAGS,
  run({ host: { latency }, reply }) {
    const summaries = [...latency.events].map(summaryOf).join('');
    if (summaries) reply.verbatim(`${summaries}SLOWLOG GET names the commands.\n`);
    else if (latency.isOn) reply.verbatim('No command has reached latency-monitor-threshold.\n');
    else reply.verbatim('Nothing is recorded while latency-monitor-threshold is 0.\n');
  },
};

function summaryOf([name, { samples, longestMs }]: [string, LatencyEvent]): string {
  const meanMs = Math.round(samples.reduce((sum, [, ms]) => sum + ms, 0) / samples.length);
  return `${name}: ${samples.length} spikes, ${meanMs} ms on average. The longest took ${longestMs} ms.\n`;
}

const reset: Command<ServerCall> = {
  name: 'latency|reset',
  syntax: '[event...]',
  summary: 'Forgets these events, or all. Returns how many there were.',
  arity: -2,
  flags: FLAGS,
  run({ args, host: { latency }, reply }) {
    const names = args.count > 2 ? args.texts(2) : [...latency.events.keys()];
    reply.integer(names.filter((name) => latency.events.delete(name)).length);
  },
};

const histogram: Command<ServerCall> = {
  name: 'latency|histogram',
  syntax: '[command...]',
  summary: 'Returns, for each command, how many calls took up to 1, 2, 4, ... microseconds.',
  arity: -2,
  flags: FLAGS,
  run({ args, host: { commands, stats }, reply }) {
    if (args.count > 2 + MAX_NAMES) refuse(`ERR at most ${MAX_NAMES} commands can be named`);
    const wanted = new Set(args.texts(2).map((name) => name.toLowerCase()));
    const listed = commands.all.filter(
      ({ name, number }) =>
        stats.commands[number]?.calls &&
        (wanted.size === 0 || wanted.has(name) || wanted.has(name.split('|')[0])),
    );
    reply.map(listed.length);
    for (const { name, number } of listed) {
      const counts = stats.forCommand(number);
      const steps = cumulativeSteps(counts);
      reply.bulkText(name);
      reply.map(2);
      for (const value of ['calls', counts.calls, 'histogram_usec']) reply.value(value);
      reply.map(steps.length / 2);
      for (const value of steps) reply.value(value);
    }
  },
};

/** The bound of each bucket that has any calls, and then the calls up to that bound. */
function cumulativeSteps({ buckets }: CommandStats): Value[] {
  let calls = 0;
  return [...buckets].flatMap((count, index) => {
    calls += count;
    return count > 0 ? [2 ** index, calls] : [];
  });
}

export const latencyCommands = container('latency', 'Reports on how long commands take.', [
  latest,
  history,
  graph,
  doctor,
  reset,
  histogram,
]);
