import fs from 'node:fs';
import { expect, test } from 'vitest';
import { View } from '../../client/cluster/records.ts';
import { forgottenShards, knowsLaterSlots, roleOf } from '../../server/cluster/role.ts';
import { fixture } from '../support/server.js';

const mapOf = (epoch, a, b, history = 'map') => ({
  history,
  epoch,
  shards: [
    { name: 'a', ranges: a },
    { name: 'b', ranges: b },
  ],
});
const HALVES = mapOf(5, [[0, 8191]], [[8192, 16383]]);
const ALL_ON_A = mapOf(4, [[0, 16383]], []);
const ALL_ON_B = mapOf(6, [], [[0, 16383]]);
const [LEADER, SYNC] = ['shards/a/leader', 'shards/a/sync'];
const sync = (members, more) => ({ [SYNC]: { history: 'ha', members, ...more } });

// Unless a case says otherwise, shard a has no primary, and both of its nodes run and are in sync.
const RECORDS = {
  slots: HALVES,
  'nodes/me': { id: 'me', shard: 'a', lease: 'mine' },
  'nodes/other': { id: 'other', shard: 'a', lease: 'theirs' },
  ...sync(['me', 'other']),
  'shards/b/sync': { history: 'hb', members: [] },
};
const SELF = {
  id: 'me',
  shard: 'a',
  lease: 'mine',
  hasKeys: true,
  shardHistory: 'ha',
  slots: HALVES,
  histories: { a: 'ha', b: 'hb' },
};
const NEW = { hasKeys: false, shardHistory: undefined, slots: undefined, histories: {} };

function viewOf(changes) {
  const records = Object.entries({ ...RECORDS, ...changes }).filter(([, record]) => record);
  const item = ({ lease = '0', ...fields }) => ({
    value: JSON.stringify({ version: 1, ...fields }),
    revision: 7,
    lease,
  });
  return new View(new Map(records.map(([key, record]) => [key, item(record)])));
}

const LED_BY_ME = { [LEADER]: { id: 'me', lease: 'mine' } };
const LED = { [LEADER]: { id: 'other', lease: 'theirs' } };
const REPLICA = {
  name: 'replica',
  of: expect.objectContaining({ id: 'other' }),
  sync: expect.anything(),
};
const AFRESH = { name: 'candidate', members: ['me'] };
const candidate = (...members) => ({ name: 'candidate', members, history: 'ha' });
const waiting = (reason) => ({ name: 'waiting', reason: expect.stringMatching(reason) });
const LACKS_WRITES = waiting(/may lack writes/);

// biome-ignore format: a table
test.each([
  ['etcd names it, under its lease', LED_BY_ME, {}, { name: 'primary', term: 7, sync: expect.anything() }],
  ['etcd names it, under the lease of its last run', LED_BY_ME, { lease: 'new' }, waiting(/last run/)],
  ['it has no lease', LED_BY_ME, { lease: undefined }, waiting(/last run/)],
  ['it has not registered', { 'nodes/me': undefined }, {}, waiting(/last run/)],
  ['another leads', LED, {}, REPLICA],
  ['another leads, and it is out of sync', { ...LED, ...sync(['other']) }, {}, REPLICA],
  ['another leads, and it is new', LED, NEW, REPLICA],
  ['another leads, and it is empty but from elsewhere', LED, { hasKeys: false, shardHistory: 'hb' }, REPLICA],
  ["another leads, and it has a single server's filters", LED, { ...NEW, hasKeys: true }, waiting(/not from shard a/)],
  ['another leads, with other data', LED, { shardHistory: 'older' }, waiting(/may be the only copy/)],
  ["the leader's record is missing", { ...LED, 'nodes/other': undefined }, {}, waiting(/lacks some/)],
  ['it is in sync', {}, {}, candidate('me', 'other')],
  ['it is in sync, and the other has stopped', { 'nodes/other': undefined }, {}, candidate('me')],
  ['it is out of sync', sync(['other']), {}, LACKS_WRITES],
  ['it is listed, and has since followed another shard', {}, { shardHistory: 'hb' }, LACKS_WRITES],
  ['it is appointed by force', sync(['me'], { isForced: true }), { shardHistory: 'hb' }, candidate('me')],
  ['it is new, and the shard has slots', sync(['other']), NEW, LACKS_WRITES],
  ['it is new, and etcd has forgotten a shard that has slots', { [SYNC]: undefined }, NEW, LACKS_WRITES],
  ['it has data, and etcd has forgotten its shard', { [SYNC]: undefined, slots: undefined }, {}, LACKS_WRITES],
  ['it is the first node', { [SYNC]: undefined, slots: undefined }, NEW, AFRESH],
  ["it is the first node, with a single server's filters", { [SYNC]: undefined, slots: undefined }, { ...NEW, hasKeys: true }, AFRESH],
  ['it is new, and the first node has stopped before init', { ...sync(['other']), slots: undefined }, NEW, LACKS_WRITES],
  ['it is new, and the shard was drained', { ...sync(['other']), slots: ALL_ON_B }, NEW, AFRESH],
  ['it has keys, and the shard was drained', { ...sync(['other']), slots: ALL_ON_B }, {}, LACKS_WRITES],
])('the role of a node when %s', (_, records, self, role) => {
  expect(roleOf(viewOf(records), { ...SELF, ...self })).toEqual(role);
});

test.each([
  ['the same map', HALVES, HALVES, false],
  ['a later map', ALL_ON_B, HALVES, false],
  ['an earlier map', ALL_ON_A, HALVES, true],
  ["another cluster's map", { ...ALL_ON_A, history: 'another' }, HALVES, false],
  ['no map, and another shard had slots', undefined, HALVES, true],
  ['no map, and its own shard had them all', undefined, ALL_ON_A, false],
  ['no map, and it knows none', undefined, undefined, false],
])('whether a node puts its map back when etcd has %s', (_, stored, known, putsBack) => {
  expect(knowsLaterSlots(viewOf({ slots: stored }), { ...SELF, slots: known })).toBe(putsBack);
});

test.each([
  ['remembers both', {}, {}, []],
  ['lacks one', { 'shards/b/sync': undefined }, {}, [['b', 'hb']]],
  ['has let a stranger start one', { 'shards/b/sync': { history: 'new' } }, {}, [['b', 'hb']]],
  ['lacks one without slots', { 'shards/b/sync': undefined }, { slots: ALL_ON_A }, []],
  ["lacks its own, by a release's file", { [SYNC]: undefined }, { histories: {} }, [['a', 'ha']]],
])('the shards that a node brings back when etcd %s', (_, records, self, shards) => {
  expect(forgottenShards(viewOf(records), { ...SELF, ...self })).toEqual(shards);
});

test("version 1 of the leftovers, and of the histories in a node's file, are read", () => {
  const read = (name) => JSON.parse(fs.readFileSync(fixture(`formats/v1-leftovers/${name}`)));
  const items = Object.entries(read('etcd.json')).map(([key, value]) => [key, { value }]);
  const view = new View(new Map(items));
  expect(view.leftovers('a').ranges).toEqual(view.rangesOf('b'));
  const self = { ...read('cluster-node.json.synced'), shard: 'a' };
  expect(forgottenShards(view, self)).toEqual([]);
  expect(forgottenShards(new View(), self)).toContainEqual(['b', view.sync('b').history]);
});
