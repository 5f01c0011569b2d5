/** The types that cross the volume's interfaces, and the pure functions and constants that go with them. */
export type { CheckReport, Damage, DamagedContent } from '../check/inspect.js';
export { lossLists, type LossSummary, NOTHING_LOST } from '../check/losses.js';
export { isInLostAndFound, type RepairStep } from '../check/lost-and-found.js';
export type { RepairReport } from '../check/repair.js';
export type { HistoryLoader, LoadedNode } from '../edit/history-loader.js';
export type { RestoreStep } from '../edit/restore/plan.js';
export type { RestoreOptions } from '../edit/restore/planner.js';
export type { TreeEdit, WantedNode } from '../edit/tree-editor.js';
export type { UndoReason, UndoStep } from '../edit/undo/items.js';
export type { ChangeInfo } from '../history/changes.js';
export { IGNORE_FILE, type IgnoreWarning } from '../history/ignores.js';
export type { NameHistory } from '../history/name-lookup.js';
export type { LiveNode, TreeNode } from '../history/tree-reader.js';
export { affinityOf } from '../history/version-recorder.js';
export { checkName } from '../live/namespace.js';
export type { ChangeEvent } from '../records/change-feed.js';
export { CLOCK_JUMP, HistoryClock } from '../records/history-clock.js';
export type { DirEntry } from '../records/inodes.js';
export {
  archiveOf,
  type AsOf,
  changedState,
  type NameLog,
  nameLogOf,
  type NameState,
  UNUSED,
} from '../records/name-logs.js';
export type { JobFilter, JobInfo } from './jobs.js';
export type { Runner } from '../live/attribution.js';
export type { TouchedName } from '../records/jobs.js';
export type { Operation, OperationFile } from '../records/operations.js';
export type { SettingInfo } from '../records/settings.js';
export type { PendingJump } from '../retention/ages.js';
export type { KeptInfo, PurgeReport } from '../retention/purge.js';
export type { PruneReport } from '../retention/retention.js';
export type { UsageInfo } from '../retention/usage.js';
export type { RemoteCopy, VersionedContent } from '../retention/evictions.js';
export { hasKeepRule } from '../retention/rules.js';
