export type LogLevel = 'debug' | 'verbose' | 'notice' | 'warning';

/** Where messages for the operator go. */
export type Logger = Readonly<Record<LogLevel, (message: string) => void>>;
