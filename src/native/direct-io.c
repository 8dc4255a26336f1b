#include "direct-io.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdbool.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

// A multiple of any disk's sector and any file system's block.
#define ALIGNMENT (64 << 10)
// Less is not worth a wait for the disk.
#define MIN_WRITE_BYTES (256 << 10)
// A shorter read is for someone who browses, and may well come back to it.
#define MIN_READ_BYTES (1 << 20)
#define HUGE_PAGE_BYTES (2 << 20)
#define BUFFER_BYTES (2 * HUGE_PAGE_BYTES)
// It has this number on every architecture, and older headers lack it.
#define CACHESTAT_CALL 451

// The disk needs aligned memory, and gets it in few pieces if its pages are huge. A spare buffer starts with a pointer
// to the next. There are at most as many as threads that read or write.
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static void *spare_buffer;

static void *take_buffer(void) {
  pthread_mutex_lock(&lock);
  void *buffer = spare_buffer;
  if (buffer) spare_buffer = *(void **)buffer;
  pthread_mutex_unlock(&lock);
  if (buffer) return buffer;
  char *mapped = mmap(NULL, BUFFER_BYTES + HUGE_PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapped == MAP_FAILED) return NULL;
  buffer = mapped + (-(uintptr_t)mapped & (HUGE_PAGE_BYTES - 1));
  madvise(buffer, BUFFER_BYTES, MADV_HUGEPAGE);
  // After a fork, a page that the disk is busy with could otherwise be swapped for a copy.
  madvise(buffer, BUFFER_BYTES, MADV_DONTFORK);
  return buffer;
}

static void give_back(void *buffer) {
  pthread_mutex_lock(&lock);
  *(void **)buffer = spare_buffer;
  spare_buffer = buffer;
  pthread_mutex_unlock(&lock);
}

static void gather(char *into, const struct iovec *part, size_t skip, size_t length) {
  for (; length > 0; part++) {
    const size_t skipped = skip < part->iov_len ? skip : part->iov_len;
    const size_t taken = part->iov_len - skipped < length ? part->iov_len - skipped : length;
    if (taken > 0) memcpy(into, (char *)part->iov_base + skipped, taken);
    into += taken, length -= taken, skip -= skipped;
  }
}

size_t write_directly(int file, const struct iovec *parts, size_t part_count) {
  size_t total = 0, written = 0;
  for (size_t index = 0; index < part_count; index++) total += parts[index].iov_len;
  if (total < MIN_WRITE_BYTES || fcntl(file, F_SETFL, O_DIRECT) < 0) return 0;
  // So that the rest comes to lie beside this part.
  (void)!fallocate(file, FALLOC_FL_KEEP_SIZE, 0, total);
  char *buffer = take_buffer();
  for (bool is_whole = buffer != NULL; is_whole && total - written >= MIN_WRITE_BYTES;) {
    const size_t length = total - written < BUFFER_BYTES ? (total - written) & -(size_t)ALIGNMENT : BUFFER_BYTES;
    gather(buffer, parts, written, length);
    const ssize_t count = write(file, buffer, length);
    if (count > 0) written += count;
    is_whole = count == (ssize_t)length;
  }
  if (buffer) give_back(buffer);
  fcntl(file, F_SETFL, 0);
  return written;
}

long count_cached_pages(int file, uint64_t start, uint64_t length) {
  uint64_t range[2] = {start, length}, counts[5];
  return syscall(CACHESTAT_CALL, file, range, counts, 0) < 0 ? -1 : (long)counts[0];
}

static bool is_mostly_uncached(int file, uint64_t start, size_t length) {
  const long pages = count_cached_pages(file, start, length);
  return pages >= 0 && (size_t)pages * getpagesize() < length / 2;
}

size_t read_directly(int file, char *into, size_t length, uint64_t start) {
  if (length < MIN_READ_BYTES || !is_mostly_uncached(file, start, length) || fcntl(file, F_SETFL, O_DIRECT) < 0) return 0;
  char *buffer = take_buffer();
  size_t filled = 0;
  while (buffer && filled < length) {
    const size_t skip = (start + filled) % ALIGNMENT, left = length - filled;
    const size_t asked = skip + left < BUFFER_BYTES ? (skip + left + ALIGNMENT - 1) & -(size_t)ALIGNMENT : BUFFER_BYTES;
    const ssize_t count = pread(file, buffer, asked, start + filled - skip);
    if (count <= (ssize_t)skip) break;
    const size_t taken = count - skip < left ? count - skip : left;
    memcpy(into + filled, buffer + skip, taken);
    filled += taken;
  }
  if (buffer) give_back(buffer);
  fcntl(file, F_SETFL, 0);
  return filled;
}
