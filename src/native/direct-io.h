// Reading and writing past the page cache. That spares a copy and the kernel's work for each page, and evicts nobody else's.
#include <stddef.h>
#include <stdint.h>
#include <sys/uio.h>

// Writes a first part of the bytes to an empty file, and returns its length. The file's position is then at its end.
// It reports no failure: the caller writes the rest in the usual way, which then succeeds or fails by itself.
size_t write_directly(int file, const struct iovec *parts, size_t part_count);

// Likewise, reads a first part of a range that lies inside the file. It leaves a short range alone, and one that is cached.
size_t read_directly(int file, char *into, size_t length, uint64_t start);

// cachestat(2), which came with Linux 6.5. Returns -1 on failure.
long count_cached_pages(int file, uint64_t start, uint64_t length);
