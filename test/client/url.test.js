import { expect, test } from 'vitest';
import { parseUrl } from '../../client/url.ts';

const DEFAULTS = { host: '127.0.0.1', port: 6379, database: 0, usesTls: false };

test.each([
  ['redis://', {}],
  ['redis://cache/', { host: 'cache' }],
  ['redis://[::1]:7000/3', { host: '::1', port: 7000, database: 3 }],
  ['redis://:a%23%25%2F@cache', { host: 'cache', password: 'a#%/' }],
  ['rediss://m%C3%A9:pw@cache', { host: 'cache', user: 'mé', password: 'pw', usesTls: true }],
])('%s gives %j', (text, fields) => {
  expect(parseUrl(text)).toEqual({ ...DEFAULTS, ...fields });
});

test.each([
  '',
  'cache:6379',
  'http://cache',
  'redis://cache/users',
  'redis://cache:65536',
  'redis://:100%@cache',
])('"%s" is refused', (text) => {
  expect(parseUrl(text)).toBeUndefined();
});
