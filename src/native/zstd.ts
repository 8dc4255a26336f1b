import { loadNative } from './load.js';

export const zstd = loadNative<typeof import('zstd-napi/binding.js')>('zstd-napi');
