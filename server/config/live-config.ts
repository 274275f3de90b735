import { refuse } from '../../engine/arguments/errors.ts';
import type { ConfigAccess } from '../../engine/session/host.ts';
import { messageOf } from '../../storage/errors.ts';
import { invalid } from './kinds.ts';
import { rewriteFile } from './rewrite.ts';
import {
  checkSettings,
  formatSetting,
  parseSetting,
  SETTING_NAMES,
  SETTINGS,
  type Settings,
  settingNamed,
} from './settings.ts';
import type { Configuration } from './sources.ts';
import { readUsers, writeUsers } from './user-file.ts';

/** The settings of a running server, as CONFIG reads and changes them. */
export class LiveConfig implements ConfigAccess {
  constructor(
    private readonly configuration: Configuration,
    /** Applies the current settings to the server, or throws. */
    private readonly apply: () => void,
  ) {}

  list(): [string, string][] {
    return SETTING_NAMES.map((name) => [name, formatSetting(this.configuration.settings, name)]);
  }

  change(changes: readonly [string, string][]): void {
    const { settings } = this.configuration;
    const changed: Partial<Settings> = {};
    for (const [given, text] of changes) {
      const name =
        settingNamed(given) ??
        refuse(`ERR Unknown option or number of arguments for CONFIG SET - '${given}'`);
      refuseOnError(name, () => {
        if (!SETTINGS[name].isLive)
          invalid(
            `can't set ${name === 'dir' || name === 'dbfilename' ? 'protected' : 'immutable'} config`,
          );
        if (name in changed) invalid('duplicate parameter');
        Object.assign(changed, parseSetting(name, text));
      });
    }
    const previous = { ...settings };
    refuseOnError(changes[0][0], () => {
      checkSettings({ ...settings, ...changed });
      Object.assign(settings, changed);
      try {
        this.apply();
      } catch (error) {
        Object.assign(settings, previous);
        this.apply();
        throw error;
      }
    });
  }

  rewrite(): void {
    const { file, settings, users } = this.configuration;
    if (!file) refuse('ERR The server is running without a config file');
    try {
      // A node's role is etcd's to remember.
      rewriteFile(
        file,
        settings['cluster-shard'] ? { ...settings, replicaof: undefined } : settings,
        users,
      );
    } catch (error) {
      refuse(`ERR Rewriting config file: ${messageOf(error)}`);
    }
  }

  loadUsers(): void {
    const { settings, users } = this.configuration;
    this.useUserFile('loaded', () => users.replaceAll(readUsers(settings, [], users)));
  }

  saveUsers(): void {
    this.useUserFile('saved', (file) => writeUsers(file, this.configuration.users));
  }

  private useUserFile(verb: string, work: (file: string) => void): void {
    const { aclfile } = this.configuration.settings;
    if (!aclfile)
      refuse(
        'ERR This Redis instance is not configured to use an ACL file. Set aclfile, or save the users with CONFIG REWRITE.',
      );
    try {
      work(aclfile);
    } catch (error) {
      refuse(`ERR The users were not ${verb}: ${messageOf(error).replaceAll('\n', '; ')}`);
    }
  }
}

function refuseOnError(name: string, work: () => void): void {
  try {
    work();
  } catch (error) {
    refuse(`ERR CONFIG SET failed (possibly related to argument '${name}') - ${messageOf(error)}`);
  }
}
