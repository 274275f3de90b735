export interface CommandSettings {
  readonly replicaof: object | undefined;
  readonly 'bf-strict': boolean;
  readonly 'bf-auto-create': boolean;
  readonly 'bf-default-layout': string;
  readonly 'bf-error-rate': number;
  readonly 'bf-initial-size': number;
  readonly 'bf-expansion-factor': number;
  readonly 'cf-initial-size': number;
  readonly 'cf-bucket-size': number;
  readonly 'cf-max-iterations': number;
  readonly 'cf-expansion-factor': number;
  readonly 'cf-max-expansions': number;
}

/**
 * The settings for writes that were accepted already. Such a write must succeed whatever the limits
 * are here, and one that creates a filter by default comes from Redis, whose filters are classic.
 */
export function settingsForAccepted(live: CommandSettings): CommandSettings {
  return Object.create(live, {
    'bf-strict': { value: false },
    'bf-auto-create': { value: true },
    'bf-default-layout': { value: 'classic' },
    'cf-max-expansions': { value: Number.POSITIVE_INFINITY },
  });
}
