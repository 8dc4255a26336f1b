/** The part of the untyped package that varve uses. Its version is pinned, because most of this is private. */
declare module 'fuse-native' {
  export type Signal = (result: number, ...outputs: unknown[]) => void;
  export type Handler = (threadMemory: Buffer, opcode: number, ...args: unknown[]) => void;

  export default class Fuse {
    static unmount: (mountPoint: string, done: (error: null) => void) => void;
    constructor(mountPoint: string, operations: object, options: { timeout: false });
    _handlers: Handler[];
    _fuseOptions: () => string;
    [method: `_op_${string}`]: (signal: Signal, ...args: never[]) => void;
    mount(done: (error: Error | null) => void): void;
    unmount(done: (error: Error | null) => void): void;
  }
}
