import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { readIfPossible } from '../../server/system/proc.ts';
import { isPinned, Target } from './targets.ts';

/**
 * Connects to the peer, and pins it to the core that our server gets. A server that shares the load
 * generator's core spends less CPU on each request, so this throws if it cannot be sure.
 */
export async function connectToPeer(host: string, port: number): Promise<Target> {
  const peer = new Target(host, port);
  const [, tlsPort = '0'] = (await peer.call('CONFIG GET tls-port')) as string[];
  peer.tlsPort = Number(tlsPort);
  const pids = processesOf(
    await peer.info('server', 'process_id'),
    await peer.info('server', 'tcp_port'),
  );
  const isOnCoreZero = (): boolean =>
    /^Cpus_allowed_list:\s+0$/m.test(readIfPossible(`/proc/${pids[0]}/status`));
  if (isPinned && pids.length === 1 && !isOnCoreZero())
    spawnSync('taskset', ['-a', '-p', '-c', '0', pids[0]]);
  if (isPinned && pids.length === 1 && isOnCoreZero()) return peer;
  await peer.stop();
  throw new Error(
    'the peer cannot be pinned to core 0, so it is not compared: run it on this machine, with "taskset -c 0"',
  );
}

/** The Redis servers with this port and this ID, which in a container is not the ID that we see. */
function processesOf(ownPid: number, port: number): string[] {
  return (fs.existsSync('/proc') ? fs.readdirSync('/proc') : []).filter(
    (pid) =>
      new RegExp(`^NSpid:.*\\s${ownPid}$`, 'm').test(readIfPossible(`/proc/${pid}/status`)) &&
      new RegExp(`-server \\S*:${port}\\b`).test(readIfPossible(`/proc/${pid}/cmdline`)),
  );
}
