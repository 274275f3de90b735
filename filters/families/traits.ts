import type { Allocator } from '../../kernel/index.ts';
import { NATIVE_BLOOM_TYPE } from '../bloom/native-state.ts';
import { REDIS_BLOOM_TYPE } from '../bloom/redis-bloom.ts';
import { cuckooFromHeader } from '../cuckoo/native-cuckoo.ts';
import { NATIVE_CUCKOO_TYPE } from '../cuckoo/native-state.ts';
import { REDIS_CUCKOO_TYPE } from '../cuckoo/redis-cuckoo.ts';
import type { Family, Filter } from '../filter.ts';
import { KmerFilter } from '../kmer/kmer-filter.ts';
import { KMER_TYPE } from '../kmer/state.ts';
import { bloomFromHeader } from './build-bloom.ts';

export interface FamilyTraits {
  readonly name: Family;
  /** Its name in messages. */
  readonly label: string;
  /** What its commands add and look up: single items, or the k-mers of sequences. */
  readonly input: 'items' | 'sequences';
  /** Whether some of its filters have a form in Guava or Firestore. */
  readonly hasForeignFormats: boolean;
  /** For a family whose filters can fill past their rate: the command that estimates it. */
  readonly estimateCommand?: string;
  /** Its commands start with this. */
  readonly prefix: string;
  readonly nativeType: string;
  readonly redisType?: string;
  /** A filter with arrays of zeros. Throws FormatError. */
  fromHeader(header: Buffer, allocator: Allocator): Filter;
}

export const BLOOM: FamilyTraits = {
  name: 'bloom',
  label: 'Bloom',
  input: 'items',
  hasForeignFormats: true,
  estimateCommand: 'BF.STATS',
  prefix: 'BF',
  nativeType: NATIVE_BLOOM_TYPE,
  redisType: REDIS_BLOOM_TYPE,
  fromHeader: bloomFromHeader,
};
export const CUCKOO: FamilyTraits = {
  name: 'cuckoo',
  label: 'cuckoo',
  input: 'items',
  hasForeignFormats: false,
  prefix: 'CF',
  nativeType: NATIVE_CUCKOO_TYPE,
  redisType: REDIS_CUCKOO_TYPE,
  fromHeader: cuckooFromHeader,
};
export const KMER: FamilyTraits = {
  name: 'kmer',
  label: 'k-mer',
  input: 'sequences',
  hasForeignFormats: false,
  estimateCommand: 'KMER.INFO',
  prefix: 'KMER',
  nativeType: KMER_TYPE,
  fromHeader: KmerFilter.fromHeader,
};

/** A family's place here is its number in exported files. */
export const FAMILIES = [BLOOM, CUCKOO, KMER];

export function familyOfType(typeName: string): FamilyTraits | undefined {
  return FAMILIES.find(
    ({ nativeType, redisType }) => typeName === nativeType || typeName === redisType,
  );
}

/** Whether RedisBloom can hold the filter too. */
export function isRedisKind({ typeName }: { typeName: string }): boolean {
  return FAMILIES.some(({ redisType }) => redisType === typeName);
}
