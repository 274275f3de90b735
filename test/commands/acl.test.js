import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { COMMANDS } from '../../commands/table.ts';
import { parsePartKey } from '../../filters/parts/names.ts';
import { configure } from '../../server/config/sources.ts';
import { randomCall } from '../support/calls.js';
import { connect } from '../support/client.js';
import { isUsable, mirrorOf } from '../support/mirrors.js';
import { numbered, range, seeded } from '../support/random.js';
import { linkIs, startReplica } from '../support/replication.js';
import { expectTranscript, startServer, stopTime, temporaryDirectory } from '../support/server.js';
import { holdSlices, leaveWaiting, STEP_BY_STEP } from '../support/slices.js';
import { SAMPLE_FILTERS } from '../support/workload.js';

const HASH_OF_PW = '30c952fab122c3f9759f02a6d95c3758b246b4fee239957b2d4fee46e26170c4';
const NO_KEY = '-NOPERM No permissions to access a key';

/** Creates the user `app` with these rules, and returns a client that is that user. */
async function signIn({ client, port }, rules) {
  expect(await client.call(`ACL SETUSER app reset on >pw ${rules}`)).toBe('OK');
  const app = await connect(port);
  expect(await app.call('AUTH app pw')).toBe('OK');
  return app;
}

test('users are created, shown, changed whole or not at all, and deleted', async () => {
  const started = await startServer();
  const app = await signIn(started, '%R~a:* %W~a:* %R~b &news +@bloom -bf.clear +acl|whoami');
  await expectTranscript(
    started.client,
    `
    ACL USERS                     => ["app","default"]
    ACL LIST                      => ["user app on sanitize-payload #${HASH_OF_PW} ~a:* %R~b resetchannels &news -@all +@bloom -bf.clear +acl|whoami","user default on nopass sanitize-payload ~* &* +@all"]
    ACL GETUSER app               => ["flags",["on","sanitize-payload"],"passwords",["${HASH_OF_PW}"],"commands","-@all +@bloom -bf.clear +acl|whoami","keys","~a:* %R~b","channels","&news","selectors",[]]
    ACL GETUSER nobody            => null
    ACL SETUSER app off +nonsense => -ERR Error in ACL SETUSER modifier '+nonsense': Unknown command...
    ACL SETUSER new (~x +del)     => -ERR Error in ACL SETUSER modifier '(~x': Selectors are not supported...
    ACL SETUSER new +select|0     => -ERR Error in ACL SETUSER modifier '+select|0': Allowing...
    ACL SETUSER new %X~a          => -ERR Error in ACL SETUSER modifier '%X~a': Syntax error
    ACL SETUSER new #abc          => -ERR Error in ACL SETUSER modifier '#abc': The password hash...
    ACL SETUSER new ~* ~a         => -ERR Error in ACL SETUSER modifier '~a': Adding a pattern after...
    ACL GETUSER new               => null
    ACL DRYRUN app BF.ADD a:1 x   => OK
    ACL DRYRUN app BF.ADD b x     => User app has no permissions to access the 'b' key
    ACL DELUSER default           => -ERR The 'default' user cannot be removed
    ACL CAT kmer                  => kmer.reserve,kmer.add,...
    AUTH app other                => -WRONGPASS...
    AUTH app pw                   => OK
    RESET                         => RESET
    ACL WHOAMI                    => default
    ACL SETUSER app off           => OK
    AUTH app pw                   => -WRONGPASS...
  `,
  );
  expect(await app.call('ACL WHOAMI')).toBe('app');
  expect(await started.client.call('CLIENT LIST')).toContain(' user=app ');
  expect(await started.client.call('ACL DELUSER app nobody')).toBe(1);
  await app.closed;
});

test('reading and writing are separate rights to a key', async () => {
  const started = await startServer();
  await started.client.pipeline(['r', 'w', 'rw', 'hidden'].map((key) => `BF.ADD ${key} x`));
  await expectTranscript(
    await signIn(started, '+@all %R~r %W~w ~rw*'),
    `
    BF.EXISTS r x                 => 1
    BF.ADD r y                    => ${NO_KEY}
    BF.ADD w y                    => 1
    BF.EXISTS w y                 => ${NO_KEY}
    EXISTS r w                    => 2
    EXISTS hidden                 => ${NO_KEY}
    BF.MERGE UNION w r rw         => OK
    BF.MERGE UNION r rw           => ${NO_KEY}
    BF.MERGE UNION rw w           => ${NO_KEY}
    BF.MATCH x ALLOW r DENY w     => ${NO_KEY}
    COPY r rw2                    => 1
    COPY w rw3                    => ${NO_KEY}
    RENAME w rw3                  => ${NO_KEY}
    RENAME r rw3                  => ${NO_KEY}
    MOVE w 1                      => ${NO_KEY}
    RENAME rw2 w                  => OK
    MIRROR w NOLEASE              => ${NO_KEY}
    SUBSCRIBE news                => -NOPERM No permissions to access a channel
  `,
  );
});

test('every command is refused to a user without it, and is in a category', async () => {
  const started = await startServer();
  const app = await signIn(started, '~* &*');
  for (const { name, arity, command, categories, subcommands } of COMMANDS.all) {
    if (command.flags.includes('no_auth') || (subcommands.all.length > 0 && arity < -1)) continue;
    const words = name.split('|');
    const call = [...words, ...range(Math.abs(arity) - words.length, () => '1')];
    expect(await app.call(call[0], call.slice(1))).toBe(
      `-NOPERM User app has no permissions to run the '${name}' command`,
    );
    if (/^(bf|cf|kmer)\./.test(name))
      expect(
        categories.filter((each) => /bloom|cuckoo|kmer/.test(each)),
        name,
      ).toHaveLength(1);
  }
});

test('no command reads or changes a key that its user may not', async () => {
  const started = await startServer({ maxmemory: '8mb' });
  const { client, server } = started;
  const app = await signIn(started, '+@all %R~[bcgw]* %W~[mp]* ~*:twin ~new?');
  const mayRead = /^[bcgw]|:twin$|^new.$/;
  const mayWrite = /^[mp]|:twin$|^new.$/;
  const [seen, changed] = [new Set(), new Set()];
  const [db] = server.store.databases;
  const [get, find, beforeGain] = [db.get, db.find, db.beforeGain];
  const wholeKey = (key) => parsePartKey(key)?.key ?? key;
  db.get = (key) => seen.add(wholeKey(key)) && get.call(db, key);
  db.find = (args, at) => seen.add(wholeKey(args.text(at))) && find.call(db, args, at);
  db.beforeGain = (entry) => changed.add(wholeKey(entry.key)) && beforeGain.call(db, entry);
  const random = seeded(21);
  const dumps = {
    bf: [[1, 'x']],
    cf: [[1, 'x']],
    kmer: [[1, 'x']],
    payloads: ['x'],
    guava: 'x',
    rebuildOf: () => 'x',
  };
  const onKeys = COMMANDS.all.filter(
    ({ name, group }) =>
      /^(bf|cf|kmer|generic)$/.test(group.name) || /^(watch|filterhealth)$/.test(name),
  );
  // These are for a whole database, as in Redis.
  const checked = onKeys.filter(({ name }) => !/^(flush|swapdb|select|randomkey)/.test(name));
  const outcomes = { refused: 0, ran: 0 };
  for (const { name, command, isWrite } of checked) {
    await client.pipeline(['FLUSHALL', ...SAMPLE_FILTERS]);
    for (let turn = 0; turn < 25; turn++) {
      const call = randomCall(random, command, dumps);
      seen.clear();
      changed.clear();
      const reply = await app.call(call[0], call.slice(1));
      outcomes[String(reply).startsWith('-NOPERM') ? 'refused' : 'ran']++;
      const mayUse = (key) =>
        mayRead.test(key) || ((isWrite || command.keys?.access) && mayWrite.test(key));
      expect(
        [...seen].filter((key) => !mayUse(key)),
        `${name} looked at`,
      ).toEqual([]);
      expect(
        [...changed].filter((key) => !mayWrite.test(key)),
        `${name} changed`,
      ).toEqual([]);
    }
  }
  expect(Math.min(outcomes.refused, outcomes.ran)).toBeGreaterThan(300);
});

test('each call of a batched pipeline is checked', async () => {
  const started = await startServer();
  await started.client.pipeline(['a1', 'a2', 'b'].map((key) => `BF.ADD ${key} x`));
  const app = await signIn(started, '+bf.exists ~a*');
  const calls = [
    'EXISTS a1',
    'EXISTS a2',
    'EXISTS b',
    'EXISTS b',
    'EXISTS a1',
    'ADD a2',
    'EXISTS a2',
  ];
  const replies = await app.pipeline(calls.map((call) => `BF.${call} x`));
  expect(replies).toEqual([1, 1, NO_KEY, NO_KEY, 1, expect.stringContaining("'bf.add'"), 1]);
});

test('a transaction is checked when it is queued, and again when it runs', async () => {
  const started = await startServer();
  const app = await signIn(started, '+@all ~a*');
  expect(await app.pipeline(['MULTI', 'BF.ADD a x', 'BF.ADD b x', 'EXEC'])).toEqual([
    'OK',
    'QUEUED',
    NO_KEY,
    expect.stringMatching(/^-EXECABORT/),
  ]);
  await app.pipeline(['MULTI', 'BF.ADD a1 x', 'BF.ADD a2 x']);
  await started.client.call('ACL SETUSER app resetkeys ~a2');
  expect(await app.call('EXEC')).toEqual([expect.stringMatching(/^-NOPERM ACLs rules changed/), 1]);
});

test('a command that has waited for its key is checked again', async () => {
  const started = await startServer(STEP_BY_STEP);
  await signIn(started, '+@all ~k');
  const release = holdSlices(started.server);
  await leaveWaiting(started, ['BF.MADD', 'k', ...numbered('item', 50_000)]);
  const { replies } = await leaveWaiting(started, 'AUTH app pw', 'BF.EXISTS k x');
  await started.client.call('ACL SETUSER app resetkeys');
  release();
  expect(await replies).toEqual(['OK', NO_KEY]);
});

test.each([
  ['SUBSCRIBE news', 'resetchannels'],
  ['MONITOR', '-monitor'],
  ['MIRROR k NOLEASE', 'resetkeys'],
])('after %s, %s closes the connection', async (command, rule) => {
  const started = await startServer();
  const app = await signIn(started, '+@all ~* &*');
  await app.call(command);
  await started.client.call('ACL SETUSER app -flushall');
  expect(started.server.sessions.size).toBe(2);
  await started.client.call('ACL SETUSER app', rule);
  await app.closed;
});

test('a mirror needs @lease to hold one, and without it delays no writer', async () => {
  const clock = stopTime();
  const started = await startServer();
  await started.client.call('BF.ADD k x');
  const app = await signIn(started, '+@all -@dangerous ~k');
  expect(await app.call('MIRROR k')).toMatch(/^-NOPERM .* needs \+@lease/);

  await signIn(started, '+@read +@connection +@lease %R~k');
  const url = `redis://app:pw@127.0.0.1:${started.port}`;
  const { mirror, errors } = await mirrorOf(started, { url, leaseMs: 500 });
  await isUsable(mirror);
  await started.client.call('BF.ADD k y');
  expect(['x', 'y', 'z'].map((item) => mirror.has(item))).toEqual([true, true, false]);
  await started.client.call('ACL SETUSER app -@lease');
  await expect.poll(() => errors).not.toEqual([]);
  clock.nowMs += 500;
  expect(mirror.has('z')).toBe(true);
});

test('a replica follows as a user, and gets a lease only with @lease', async () => {
  const started = await startServer();
  await signIn(started, '+psync +replconf +ping +info');
  const settings = { masteruser: 'app', masterauth: 'pw', 'replica-lease-ms': 300 };
  const { client } = await startReplica(started.port, settings);
  await expect
    .poll(async () => (await started.client.info()).acl_access_denied_lease)
    .not.toBe('0');
  expect(await client.call('BF.EXISTS k x')).toMatch(/^-MASTERDOWN/);
  await started.client.pipeline(['ACL SETUSER app +@lease', 'BF.ADD k x']);
  await expect.poll(() => client.call('BF.EXISTS k x')).toBe(1);
  await started.client.call('ACL DELUSER app');
  await linkIs('down', client);
});

test('the log replays, and a replica applies, whatever the default user may do', async () => {
  const primary = await startServer({ save: '' });
  const closed = { user: 'default on nopass %R~* +@read +info' };
  const replica = await startReplica(primary.port, closed);
  await primary.client.pipeline([
    'BF.CREATE k CAPACITY 10 ERROR 0.1 EX 100',
    'BF.ADD k x',
    'WAIT 1 0',
  ]);
  expect(await replica.client.call('BF.EXISTS k x')).toBe(1);
  expect((await primary.client.info()).sync_full).toBe('1');
  primary.stop();
  const { client } = await startServer({ dir: primary.dir, ...closed });
  expect(await client.call('BF.EXISTS k x')).toBe(1);
});

test('ACL LOG groups denials, and no password reaches it or SLOWLOG', async () => {
  const started = await startServer({ 'acllog-max-len': 2, 'slowlog-log-slower-than': 0 });
  const app = await signIn(started, '+bf.add >sesame');
  await app.pipeline(['PING', 'AUTH app sesame2', 'BF.ADD k x', 'BF.ADD k y']);
  const log = await started.client.call('ACL LOG');
  expect(log.map((entry) => entry.slice(0, 10).filter((_, at) => at % 2))).toEqual([
    [2, 'key', 'toplevel', 'k', 'app'],
    [1, 'auth', 'toplevel', 'AUTH', 'app'],
  ]);
  expect(JSON.stringify([log, await started.client.call('SLOWLOG GET -1')])).not.toContain(
    'sesame',
  );
  expect(await started.client.pipeline(['ACL LOG RESET', 'ACL LOG'])).toEqual(['OK', []]);
});

test('with the default user off, a client must sign in', async () => {
  const started = await startServer();
  await signIn(started, '+ping');
  await started.client.call('ACL SETUSER default off');
  await expectTranscript(
    await connect(started.port),
    `
    PING               => -NOAUTH...
    AUTH default x     => -WRONGPASS...
    AUTH app pw        => OK
    PING               => PONG
  `,
  );
});

test('the aclfile is loaded whole or not at all, and saved', async () => {
  const aclfile = path.join(temporaryDirectory(), 'users.acl');
  fs.writeFileSync(
    aclfile,
    '# Services\r\nuser app on >p"w ~a* +@read\r\nuser old on >pw +ping\r\n',
  );
  const { client, port } = await startServer({ aclfile, requirepass: 'sesame' });
  const [app, old] = [await connect(port), await connect(port)];
  expect(await client.pipeline(['PING', 'AUTH sesame'])).toEqual([
    expect.stringMatching(/NOAUTH/),
    'OK',
  ]);
  expect([await app.call('AUTH app p"w'), await old.call('AUTH old pw')]).toEqual(['OK', 'OK']);

  fs.writeFileSync(aclfile, 'user app on >pw ~b* +@read\nuser one +nonsense\nuser app\n');
  expect(await client.call('ACL LOAD')).toMatch(/line 2: bad rule "\+nonsense".*line 3: .* twice/);
  expect(await app.call('BF.EXISTS a x')).toBe(0);
  fs.writeFileSync(aclfile, 'user app on >pw ~b"* +@read\n');
  expect(await client.call('ACL LOAD')).toBe('OK');
  expect(await app.call('BF.EXISTS a x')).toBe(NO_KEY);
  await old.closed;
  expect(await (await connect(port)).call('PING')).toMatch(/^-NOAUTH/);

  const list = await client.call('ACL LIST');
  expect(await client.pipeline(['ACL SAVE', 'ACL DELUSER app', 'ACL LOAD', 'ACL LIST'])).toEqual([
    'OK',
    1,
    'OK',
    list,
  ]);
  expect(fs.readFileSync(aclfile, 'utf8')).not.toMatch(/pw|sesame/);
});

test('CONFIG REWRITE keeps the users, and does not bring back a password that was removed', async () => {
  const file = path.join(temporaryDirectory(), 'bloomery.conf');
  fs.writeFileSync(file, 'requirepass sesame\nuser old on nopass\n');
  const { client } = await startServer({}, { file });
  await client.pipeline([
    'AUTH sesame',
    'ACL DELUSER old',
    'ACL SETUSER app on >pw ~"\xff* +@read',
    'ACL SETUSER default nopass',
  ]);
  expect(await client.call('CONFIG REWRITE')).toBe('OK');
  const restarted = await startServer({}, { file });
  expect(await restarted.client.call('ACL LIST')).toEqual(await client.call('ACL LIST'));
});

test.each([
  [['--requirepass', 'x', '--user', 'default on nopass'], /requirepass is set, but .* nopass/],
  [['--aclfile', 'x', '--user', 'app'], /not in both/],
  [['--aclfile', '/nowhere'], /cannot read/],
])('%j stops the start', (flags, message) => {
  expect(() => configure(flags, {})).toThrow(message);
});
