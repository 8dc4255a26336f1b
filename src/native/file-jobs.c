// Several system calls on one file, in one trip to Node's thread pool. A trip costs more than most of the calls.
// file-jobs.ts has the types.
#include "calls.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "direct-io.h"
#include "jobs.h"
#include "values.h"

static int64_t with_file(job_t *job, int flags, int64_t (*use)(int file, job_t *job)) {
  int file;
  while ((file = open(job->path, flags | O_CLOEXEC, 0600)) < 0 && errno == EINTR) continue;
  if (file < 0) return -errno;
  const int64_t result = use(file, job);
  // A network file system may report a failed write only here.
  return close(file) < 0 && errno != EINTR && result >= 0 ? -errno : result;
}

static int64_t sync_file(int file, job_t *job) {
  (void)job;
  while (fsync(file) < 0) {
    if (errno != EINTR) return -errno;
  }
  return 0;
}

static int64_t write_parts(int file, job_t *job) {
  const int64_t uid = job->numbers[0], gid = job->numbers[1], leaves_cache = job->numbers[2];
  // Some file systems have no owners.
  if (uid >= 0) (void)!fchown(file, uid, gid);
  struct iovec *next = job->parts, *end = next + job->part_count;
  for (size_t written = leaves_cache ? write_directly(file, next, job->part_count) : 0;;) {
    for (; next < end && written >= next->iov_len; next++) written -= next->iov_len;
    if (next == end) break;
    *next = (struct iovec){(char *)next->iov_base + written, next->iov_len - written};
    // A short write hides its reason. Writing the rest either succeeds or reveals it.
    ssize_t count = writev(file, next, end - next < IOV_MAX ? end - next : IOV_MAX);
    if (count == 0) return -EIO;
    if (count < 0 && errno != EINTR) return -errno;
    written = count < 0 ? 0 : count;
  }
  const int64_t result = sync_file(file, job);
  if (leaves_cache) posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
  return result;
}

// Returns how many bytes the range has. If the buffer is too small for them, it reads nothing.
static int64_t read_range(int file, job_t *job) {
  const int64_t offset = job->numbers[0], length = job->numbers[1];
  struct stat status;
  if (job->part_count != 1) return -EINVAL;
  if (fstat(file, &status) < 0) return -errno;
  if (S_ISDIR(status.st_mode)) return -EISDIR;
  const int64_t start = offset >= 0 ? offset : status.st_size + offset > 0 ? status.st_size + offset : 0;
  const int64_t wanted = status.st_size - start < length ? status.st_size - start : length;
  if (wanted > (int64_t)job->parts[0].iov_len) return wanted;
  int64_t filled = wanted > 0 ? read_directly(file, job->parts[0].iov_base, wanted, start) : 0;
  while (filled < wanted) {
    ssize_t count = pread(file, (char *)job->parts[0].iov_base + filled, wanted - filled, start + filled);
    if (count == 0) break;
    if (count < 0 && errno != EINTR) return -errno;
    if (count > 0) filled += count;
  }
  return filled;
}

static int64_t write_task(job_t *job) { return with_file(job, O_WRONLY | O_CREAT | O_EXCL, write_parts); }

static int64_t read_task(job_t *job) { return with_file(job, O_RDONLY, read_range); }

static int64_t sync_task(job_t *job) { return with_file(job, O_RDONLY, sync_file); }

// On the writer's own descriptor: closing a second one could swallow the report of a failed write.
static int64_t drop_task(job_t *job) { return -posix_fadvise(job->numbers[0], 0, job->numbers[1], POSIX_FADV_DONTNEED); }

static napi_value write_new_file(napi_env env, napi_callback_info info) { return start_job(env, info, write_task); }

static napi_value read_file(napi_env env, napi_callback_info info) { return start_job(env, info, read_task); }

static napi_value sync_folder(napi_env env, napi_callback_info info) { return start_job(env, info, sync_task); }

static napi_value drop_pages(napi_env env, napi_callback_info info) { return start_job(env, info, drop_task); }

void export_file_jobs(napi_env env, napi_value exports) {
  napi_property_descriptor functions[] = {
      EXPORT("writeNewFile", write_new_file),
      EXPORT("readFile", read_file),
      EXPORT("syncFolder", sync_folder),
      EXPORT("dropPages", drop_pages),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
