export interface Address {
  readonly host: string;
  readonly port: number;
}

/** An IPv6 host goes in brackets. */
export function formatEndpoint(host: string, port: number | undefined): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

export const addressOf = ({ host, port }: Address): string => formatEndpoint(host, port);
