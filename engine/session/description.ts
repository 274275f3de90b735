import type { Session } from './session.ts';

export const FLAG_LETTERS = { normal: '', master: 'M', replica: 'S', mirror: 'm', pubsub: 'P' };

export function secondsSince(timeMs: number): number {
  return Math.floor((performance.now() - timeMs) / 1000);
}

/** A line of CLIENT LIST. */
export function describeClient(client: Session): string {
  const { link, transaction, modes } = client;
  const flags =
    FLAG_LETTERS[client.kind] +
    (client.host.monitors.has(client) ? 'O' : '') +
    (transaction ? 'x' : '') +
    (modes?.letters ?? '');
  const multiBytes = transaction?.commands.length ?? 0;
  const fields = {
    id: client.id,
    addr: link.address,
    laddr: link.localAddress,
    fd: link.fd,
    name: client.name,
    age: secondsSince(client.createdAtMs),
    idle: secondsSince(client.activeAtMs),
    flags: flags || 'N',
    db: client.db.index,
    sub: client.channels.size,
    psub: 0,
    ssub: 0,
    multi: transaction?.count ?? -1,
    watch: client.watched.size,
    qbuf: link.pendingInputBytes,
    'qbuf-free': 0,
    'argv-mem': 0,
    'multi-mem': multiBytes,
    obl: client.output.length,
    oll: 0,
    omem: link.pendingOutputBytes,
    'tot-mem': link.pendingInputBytes + link.pendingOutputBytes + multiBytes,
    events: 'r',
    cmd: client.commandName,
    user: client.user.name,
    redir: modes?.tracker?.options.redirectId ?? -1,
    resp: client.reply.protocol,
    'lib-name': client.libraryName,
    'lib-ver': client.libraryVersion,
    ...client.host.leases.describe(client),
  };
  return `${Object.entries(fields)
    .map(([name, value]) => `${name}=${value}`)
    .join(' ')}\n`;
}
