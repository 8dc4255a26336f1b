import { hash } from 'node:crypto';
import { join } from 'node:path';
import { printable } from '../util/raw-name.js';
import { commandLine, plainValue, quotedWord } from './unit-text.js';

/** All paths are absolute. */
export interface MountPlan {
  readonly kind: 'mount';
  readonly mountPoint: string;
  readonly repository: string;
  readonly passwordFile?: string | undefined;
  readonly envFile?: string | undefined;
  readonly allowOther?: boolean | undefined;
}

export interface Selection {
  readonly exclude: readonly string[];
  readonly excludeFiles: readonly string[];
  readonly excludeCaches: boolean;
  readonly oneFileSystem: boolean;
}

export interface BackupPlan {
  readonly kind: 'backup';
  readonly mountPoint: string;
  readonly source: string;
  readonly dataset: string;
  /** As systemd's `OnCalendar=` takes it. */
  readonly schedule: string;
  readonly selection: Selection;
}

export type Plan = BackupPlan | MountPlan;

export interface Unit {
  readonly name: string;
  readonly plan: Plan;
  readonly text: string;
}

/** What the units take from the machine. */
export interface Installation {
  readonly isSystem: boolean;
  /** The words that run varve. */
  readonly varve: readonly string[];
  readonly stateFolder: string;
}

function tagOf(...parts: string[]): string {
  return hash('sha256', parts.join('\0')).slice(0, 6);
}

function mountUnitName({ mountPoint }: Pick<Plan, 'mountPoint'>): string {
  return `varve-mount-${tagOf(mountPoint)}.service`;
}

export function backupUnitName({ dataset, mountPoint }: BackupPlan, type: 'service' | 'timer'): string {
  return `varve-backup-${dataset.replace(/[^\w.]+/g, '_').slice(0, 40)}-${tagOf(mountPoint, dataset)}.${type}`;
}

/** It has an empty file for each backup that is due and has made no snapshot yet, named as its service. */
export function dueFolderOf({ stateFolder }: Installation, plan: Pick<Plan, 'mountPoint'>): string {
  return join(stateFolder, `due-${tagOf(plan.mountPoint)}`);
}

/** The script is fixed. What varies reaches it as arguments. */
function shellLine(script: string, ...args: string[]): string {
  return commandLine(['/bin/sh', '-c', script, 'sh', ...args]);
}

function secretsOf({ envFile, passwordFile }: MountPlan): string[] {
  return [
    // systemd takes this for a glob.
    ...(envFile ? [`EnvironmentFile=${plainValue(envFile.replace(/[*?[{\\]/g, '\\$&'))}`] : []),
    ...(passwordFile ? [`Environment=${quotedWord(`VARVE_PASSWORD_FILE=${passwordFile}`)}`] : []),
  ];
}

export function mountUnit(plan: MountPlan, installation: Installation): Unit {
  const { allowOther, mountPoint, repository } = plan;
  const { isSystem, varve } = installation;
  const isThere = 'test -e "$1/store" || test -e "$1/location" || { echo "there is no repository in $1" >&2; exit 1; }';
  const startDue = `for due in "$1"/*.service; do test ! -e "$due" || systemctl ${isSystem ? '' : '--user '}--no-block restart "\${due##*/}"; done`;
  const lines = [
    '[Unit]',
    `Description=${plainValue(`The varve volume on ${printable(mountPoint)}`)}`,
    ...(isSystem
      ? ['Wants=network-online.target', 'After=local-fs.target remote-fs.target network-online.target']
      : []),
    'StartLimitIntervalSec=0',
    '',
    '[Service]',
    'Type=forking',
    ...secretsOf(plan),
    '# While the disk is away this fails, and is tried again.',
    `ExecStartPre=${shellLine(isThere, repository)}`,
    `ExecStart=${commandLine([...varve, 'mount', ...(allowOther ? ['--allow-other'] : []), '--', repository, mountPoint])}`,
    '# A backup that waited for the disk, or was cut off by a shutdown, goes now.',
    `ExecStartPost=-${shellLine(startDue, dueFolderOf(installation, plan))}`,
    '# SIGTERM commits what has changed and unmounts. Rebuilding an index takes as long as it takes.',
    'KillMode=mixed',
    'TimeoutSec=infinity',
    'Restart=on-failure',
    'RestartSec=30',
    '',
    '[Install]',
    `WantedBy=${isSystem ? 'multi-user' : 'default'}.target`,
  ];
  return { name: mountUnitName(plan), plan, text: lines.join('\n') };
}

function flagsOf({ exclude, excludeFiles, excludeCaches, oneFileSystem }: Selection): string[] {
  return [
    ...exclude.map((pattern) => `--exclude=${pattern}`),
    ...excludeFiles.map((file) => `--exclude-file=${file}`),
    ...(excludeCaches ? ['--exclude-caches'] : []),
    ...(oneFileSystem ? ['--one-file-system'] : []),
  ];
}

/** The service, and its timer. */
export function backupUnits(plan: BackupPlan, mount: MountPlan, installation: Installation): Unit[] {
  const { dataset, mountPoint, schedule, selection, source } = plan;
  const name = backupUnitName(plan, 'service');
  const due = [dueFolderOf(installation, plan), name];
  const description = plainValue(`The backup of ${printable(source)} into ${printable(mountPoint)}, by varve`);
  const service = [
    '[Unit]',
    `Description=${description}`,
    '# Not Requires=, because a start that fails for a dependency is not tried again.',
    `Wants=${mountUnitName(mount)}`,
    `After=${mountUnitName(mount)}`,
    'StartLimitIntervalSec=0',
    '',
    '[Service]',
    'Type=oneshot',
    ...secretsOf(mount),
    '# This file outlives a shutdown, and has the mount start the backup again.',
    `ExecStartPre=-${shellLine('mkdir -p "$1" && touch "$1/$2" && sync "$1"', ...due)}`,
    `ExecStart=${commandLine([...installation.varve, 'backup', `--dataset=${dataset}`, ...flagsOf(selection), '--', mountPoint, source])}`,
    `ExecStopPost=-${shellLine('case $EXIT_CODE/$EXIT_STATUS in exited/[0234]) rm -f "$1/$2" ;; esac', ...due)}`,
    'Restart=on-failure',
    'RestartSec=15min',
    '# Wrong usage, damage and unreadable files need a person.',
    'RestartPreventExitStatus=2 3 4',
    'Nice=10',
  ];
  const timer = [
    '[Unit]',
    `Description=${description}`,
    '',
    '[Timer]',
    `OnCalendar=${plainValue(schedule)}`,
    '# A time at which the machine was off is made up for.',
    'Persistent=true',
    '',
    '[Install]',
    'WantedBy=timers.target',
  ];
  return [
    { name, plan, text: service.join('\n') },
    { name: backupUnitName(plan, 'timer'), plan, text: timer.join('\n') },
  ];
}
