import type { Session } from './session.ts';

/** Who is subscribed to what. */
export class Channels {
  private readonly subscribers = new Map<string, Set<Session>>();

  get size(): number {
    return this.subscribers.size;
  }

  subscribe(session: Session, channel: string): void {
    this.subscribers.set(channel, (this.subscribers.get(channel) ?? new Set()).add(session));
    session.channels.add(channel);
    session.kind = 'pubsub';
  }

  unsubscribe(session: Session, channel: string): void {
    const subscribers = this.subscribers.get(channel);
    if (subscribers?.delete(session) && subscribers.size === 0) this.subscribers.delete(channel);
    if (session.channels.delete(channel) && session.channels.size === 0) session.kind = 'normal';
  }

  /** Returns how many clients were sent the message. */
  publish(channel: string, message: Buffer): number {
    const subscribers = [...(this.subscribers.get(channel) ?? [])];
    for (const session of subscribers) {
      // If the subscriber is running EXEC, deliver later: the message would land inside that reply.
      if (session.isInExec) setImmediate(deliver, session, channel, Buffer.from(message));
      else deliver(session, channel, message);
    }
    return subscribers.length;
  }
}

function deliver({ pushes, link }: Session, channel: string, message: Buffer): void {
  pushes.push(['message', channel, message]);
  link.push();
}
