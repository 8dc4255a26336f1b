// zstd-napi does not bring the part of zstd that trains dictionaries, and varve's options ask RocksDB for none.
// These satisfy the linker. To RocksDB they are a training that has failed, after which it compresses without.
#include <zdict.h>

#define FAILED ((size_t)-1)

unsigned ZDICT_isError(size_t result) { return result == FAILED; }

size_t ZDICT_trainFromBuffer(void *dictionary, size_t room, const void *samples, const size_t *sizes, unsigned count) {
  return FAILED;
}

size_t ZDICT_finalizeDictionary(void *dictionary, size_t room, const void *content, size_t length, const void *samples,
                                const size_t *sizes, unsigned count, ZDICT_params_t parameters) {
  return FAILED;
}
