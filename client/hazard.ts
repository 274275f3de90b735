/**
 * Marks a condition that the cluster's safety depends on noticing, and returns it. The simulation
 * counts each by its name, and fails if one is never met.
 */
export function hazard(_name: string, isMet: boolean): boolean {
  return isMet;
}
