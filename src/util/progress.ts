export type ShowProgress = (doneBytes: number, totalBytes: number) => void;

/** How a caller follows and stops something that may take long. */
export interface Watcher {
  readonly onProgress?: ShowProgress | undefined;
  readonly signal?: AbortSignal | undefined;
}
