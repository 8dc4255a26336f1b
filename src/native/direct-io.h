// Writing past the page cache. That spares a copy and the kernel's work for each page, and evicts nobody else's.
#include <stddef.h>
#include <sys/uio.h>

// Writes a first part of the bytes to an empty file, and returns its length. The file's position is then at its end.
// It reports no failure: the caller writes the rest in the usual way, which then succeeds or fails by itself.
size_t write_directly(int file, const struct iovec *parts, size_t part_count);
