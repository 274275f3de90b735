import { classic } from './classic.ts';
import type { Layout } from './layout.ts';

/** A binary fuse filter is built in filters/fuse/. This describes the layers that take its later adds. */
export const fuse: Layout<'fuse'> = { ...classic, name: 'fuse' };
