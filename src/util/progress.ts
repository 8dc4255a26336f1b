export type ShowProgress = (doneBytes: number, totalBytes: number) => void;
