import type { Configuration } from './sources.ts';

/** What is allowed, and yet unlikely to be meant. `givenPassword` is `requirepass` before the users were read. */
export function warningsOf(
  { settings, users, ignored }: Omit<Configuration, 'warnings'>,
  givenPassword: string,
): string[] {
  const isFromRedis = ignored.length > 0;
  const hasUsers = settings.aclfile !== '' || users.all.length > 1;
  return [
    givenPassword !== settings.requirepass &&
      'requirepass has no effect: the default user is defined without that password',
    hasUsers &&
      users.isOpen &&
      users.default.permissions.isUnrestricted &&
      'any client can still do everything, as the default user: set requirepass, or "user default off"',
    isFromRedis &&
      !settings.appendonly &&
      'with "appendonly no", a crash loses the latest adds, which are then reported absent',
    isFromRedis &&
      settings['replica-serve-stale-data'] &&
      'with "replica-serve-stale-data yes", a replica that is cut off reports recent adds absent',
  ].filter((warning) => warning !== false);
}
