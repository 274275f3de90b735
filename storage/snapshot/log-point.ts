import type { LogPoint } from '../log/format.ts';
import type { RdbSummary } from '../rdb/load.ts';
import type { Aux } from './capture.ts';

export const LOG_POINT_AUX = 'bloomery-log';

export function logPointAux({ history, position }: LogPoint): Aux {
  return { [LOG_POINT_AUX]: `${history}:${position}` };
}

/** Where in its log a snapshot was taken, if Bloomery wrote it. */
export function recordedLogPoint(aux: RdbSummary['aux']): LogPoint | undefined {
  const recorded = /^([0-9a-f]{16}):(\d+)$/.exec(aux.get(LOG_POINT_AUX) ?? '');
  return recorded ? { history: recorded[1], position: Number(recorded[2]) } : undefined;
}
