import { formatSetting, parseSetting, type Settings } from '../config/settings.ts';
import type { PrimarySocket } from './primary-socket.ts';

/** Redis forwards commands as they were typed, so these decide what its adds create here. */
const SHARED_DEFAULTS = [
  'bf-error-rate',
  'bf-initial-size',
  'bf-expansion-factor',
  'cf-initial-size',
  'cf-bucket-size',
  'cf-max-iterations',
  'cf-expansion-factor',
] as const;

/** Introduces us to a primary. Answers whether it is Bloomery, rather than Redis. */
export async function greet(primary: PrimarySocket, settings: Settings): Promise<boolean> {
  const bytes = (text: string): Buffer => Buffer.from(text, 'latin1');
  if (settings.masterauth) {
    const user = settings.masteruser ? [bytes(settings.masteruser)] : [];
    const [reply] = await primary.call('AUTH', ...user, bytes(settings.masterauth));
    // Only the code is quoted: an error may echo the password.
    if (reply.startsWith('-'))
      throw new Error(`the primary refused masterauth (${reply.slice(1).split(' ')[0]})`);
  }
  const [pong] = await primary.call('PING');
  if (pong.startsWith('-NOAUTH')) throw new Error('the primary wants a password: set masterauth');
  if (!pong.startsWith('+')) throw new Error(`the primary is not ready: ${pong.slice(1)}`);

  const isBloomery = (await primary.call('INFO', 'server'))[0].includes('\nbloomery_version:');
  if (!isBloomery) await checkDefaults(primary, settings);

  const ownPort = settings['tls-replication']
    ? settings['tls-port'] || settings.port
    : settings.port || settings['tls-port'];
  await primary.call('REPLCONF', 'listening-port', settings['replica-announce-port'] || ownPort);
  if (settings['replica-announce-ip'])
    await primary.call('REPLCONF', 'ip-address', settings['replica-announce-ip']);
  await primary.call('REPLCONF', 'capa', 'eof', 'capa', 'psync2');
  return isBloomery;
}

/** A Redis that does not tell its defaults, or will not, is taken to have the same. */
async function checkDefaults(primary: PrimarySocket, settings: Settings): Promise<void> {
  const told = await primary.call('CONFIG', 'GET', '*[bc]f-*');
  for (const name of SHARED_DEFAULTS) {
    // Some versions put the module's name in front.
    const at = told.findIndex(
      (field, index) => index % 2 === 0 && [name, `bf.${name}`].includes(field),
    );
    if (at >= 0 && parseSetting(name, told[at + 1])[name] !== settings[name]) {
      throw new Error(
        `the primary's ${name} is ${told[at + 1]} and ours is ${formatSetting(settings, name)}: make them match`,
      );
    }
  }
}
