import type { Host } from '../../engine/session/host.ts';
import type { InfoFields } from '../../protocol/fields.ts';
import type { Settings } from '../config/settings.ts';
import type { Clients } from '../net/clients.ts';
import type { Traffic } from './traffic.ts';

/** What the HTTP endpoints need from the server. */
export interface StatusHost extends Host {
  readonly settings: Settings;
  readonly clients: Pick<Clients, 'countSocket'>;
  readonly traffic: Traffic;
  readonly stopped: AbortSignal;
}

/** Every field of INFO. */
export function infoOf({ info }: Host): InfoFields {
  return Object.assign({}, ...Object.values(info).map((section) => section()));
}
