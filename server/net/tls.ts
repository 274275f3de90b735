import fs from 'node:fs';
import net from 'node:net';
import tls from 'node:tls';
import type { Address } from '../../client/address.ts';
import { messageOf } from '../../storage/errors.ts';
import { invalid } from '../config/kinds.ts';
import type { SettingName, Settings } from '../config/settings.ts';

/** The contents of the file that a setting names, if it names one. Throws ConfigError. */
export function readPem(
  settings: Settings,
  name: Extract<SettingName, `${string}-file`>,
): Buffer | undefined {
  try {
    return settings[name] ? fs.readFileSync(settings[name]) : undefined;
  } catch (error) {
    return invalid(`cannot read ${name}: ${messageOf(error)}`);
  }
}

/** The certificate, key and authorities, checked to work together. Throws ConfigError. */
export function tlsCredentials(settings: Settings): tls.SecureContextOptions {
  const credentials = {
    cert: readPem(settings, 'tls-cert-file'),
    key: readPem(settings, 'tls-key-file'),
    ca: readPem(settings, 'tls-ca-cert-file'),
  };
  if (credentials.ca && !credentials.ca.includes('-----BEGIN'))
    invalid('tls-ca-cert-file holds no PEM certificate');
  try {
    tls.createSecureContext(credentials);
  } catch (error) {
    invalid(`cannot use tls-cert-file and tls-key-file: ${messageOf(error)}`);
  }
  return credentials;
}

export function tlsServerOptions(settings: Settings): tls.TlsOptions {
  const clients = settings['tls-auth-clients'];
  if (!settings['tls-cert-file'] || !settings['tls-key-file'])
    invalid('tls-port needs tls-cert-file and tls-key-file');
  if (clients !== 'no' && !settings['tls-ca-cert-file'])
    invalid('tls-port needs tls-ca-cert-file, or tls-auth-clients no');
  return {
    ...tlsCredentials(settings),
    requestCert: clients !== 'no',
    rejectUnauthorized: clients === 'yes',
    handshakeTimeout: 10_000,
  };
}

/** With `tls-auth-clients optional`, a client may show no certificate, but not a bad one. */
export function showedBadCertificate(socket: tls.TLSSocket): boolean {
  return !socket.authorized && socket.getPeerX509Certificate() !== undefined;
}

/** Connects to a primary, or to another node of the cluster. */
export function connectToServer({ host, port }: Address, settings: Settings): net.Socket {
  // As in Redis, a certificate from the configured authority is trusted under any name.
  const names = settings['tls-ca-cert-file'] ? { checkServerIdentity: () => undefined } : {};
  const socket = settings['tls-replication']
    ? tls.connect({ host, port, ...tlsCredentials(settings), ...names })
    : net.connect({ host, port });
  return socket.setNoDelay(true);
}
