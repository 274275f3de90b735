import { firestoreFormat } from './firestore.ts';
import type { ExchangeFormat } from './format.ts';
import { guavaFormat } from './guava.ts';

export function exchangeFormatNamed(name: string): ExchangeFormat | undefined {
  return [firestoreFormat, guavaFormat].find(({ layout }) => layout.name === name.toLowerCase());
}
