/** Reads a profile from AWS's shared `credentials` and `config` files. */
import { join, resolve } from 'node:path';
import type { Profile, S3Access } from './objects.js';

/** By name. One that is indented under `s3 =` has `s3.` before its name. */
export type ProfileSettings = Readonly<Record<string, string | undefined>>;
export type AccessKeys = Pick<S3Access, 'keyId' | 'secret' | 'sessionToken'>;

/** The settings with which AWS's tools get keys from another service or program. */
const INDIRECT = ['role_arn', 'sso_session', 'sso_start_url', 'credential_process'];

export function chosenProfile(env: NodeJS.ProcessEnv): Profile {
  const file = (given: string | undefined, name: string): string => {
    const path = given || `~/.aws/${name}`;
    if (!path.startsWith('~/')) return resolve(path);
    return env.HOME ? join(env.HOME, path.slice('~/'.length)) : '/dev/null';
  };
  return {
    name: env.AWS_PROFILE || env.AWS_DEFAULT_PROFILE || 'default',
    credentialsFile: file(env.AWS_SHARED_CREDENTIALS_FILE, 'credentials'),
    configFile: file(env.AWS_CONFIG_FILE, 'config'),
  };
}

/** Undefined if neither file has the profile. A file that cannot be read counts as empty. */
export async function readProfile(profile: Profile): Promise<ProfileSettings | undefined> {
  const { loadSharedConfigFiles } = await import('@smithy/shared-ini-file-loader');
  const files = { filepath: profile.credentialsFile, configFilepath: profile.configFile, ignoreCache: true };
  const { configFile, credentialsFile } = await loadSharedConfigFiles(files);
  const [config, credentials] = [configFile[profile.name], credentialsFile[profile.name]];
  if (!config && !credentials) return undefined;
  const settings = { ...config, ...credentials };
  // A token belongs to the keys that are in the same file.
  if (credentials?.aws_access_key_id) settings.aws_session_token = credentials.aws_session_token;
  const endpoint = configFile[`services.${settings.services}`]?.['s3.endpoint_url'];
  return endpoint ? { ...settings, 's3.endpoint_url': endpoint } : settings;
}

/** The setting by which a profile gets its keys from elsewhere, if it has one. */
export function indirectSetting(settings: ProfileSettings): string | undefined {
  return INDIRECT.find((name) => settings[name]);
}

/** Keys that stand beside a role are only for assuming that role. */
export function keysIn(settings: ProfileSettings): AccessKeys | undefined {
  const { aws_access_key_id: keyId, aws_secret_access_key: secret, aws_session_token: sessionToken = '' } = settings;
  return keyId && secret && !settings.role_arn ? { keyId, secret, sessionToken } : undefined;
}

/** Takes the keys that the profile has now. If it has none, those that it had at first may still work. */
export async function withCurrentKeys(access: S3Access): Promise<S3Access> {
  const settings = access.profile && (await readProfile(access.profile));
  return { ...access, ...(settings && keysIn(settings)) };
}
