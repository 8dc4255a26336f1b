// Several system calls on one file, in one trip to Node's thread pool. A trip costs more than most of the calls.
// Each function returns a promise of a number, which is a negative errno on failure. file-jobs.ts has the types.
#include "calls.h"

#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "values.h"

#define MAX_NUMBERS 3

typedef struct job {
  int (*open)(const char *path);
  int64_t (*use)(int file, struct job *job);
  char path[PATH_MAX + 1];
  int64_t numbers[MAX_NUMBERS];
  int64_t result;
  napi_deferred promise;
  napi_async_work work;
  // Keeps the memory of `parts` alive.
  napi_ref buffers;
  uint32_t part_count;
  struct iovec parts[];
} job_t;

static void run_job(napi_env env, void *data) {
  (void)env;
  job_t *job = data;
  int file;
  while ((file = job->open(job->path)) < 0 && errno == EINTR) continue;
  job->result = file < 0 ? -errno : job->use(file, job);
  // A network file system may report a failed write only here.
  if (file >= 0 && close(file) < 0 && errno != EINTR && job->result >= 0) job->result = -errno;
}

static void end_job(napi_env env, napi_status status, void *data) {
  job_t *job = data;
  napi_resolve_deferred(env, job->promise, from_number(env, status == napi_ok ? job->result : -ECANCELED));
  napi_delete_reference(env, job->buffers);
  napi_delete_async_work(env, job->work);
  free(job);
}

// The arguments are a path, a list of buffers, and the job's numbers.
static napi_value start_job(napi_env env, napi_callback_info info, int (*open)(const char *), int64_t (*use)(int, job_t *)) {
  READ_ARGUMENTS(2 + MAX_NUMBERS);
  uint32_t part_count = 0;
  napi_get_array_length(env, args[1], &part_count);
  job_t *job = calloc(1, sizeof *job + part_count * sizeof *job->parts);
  if (job == NULL) return from_number(env, -ENOMEM);
  *job = (job_t){.open = open, .use = use, .part_count = part_count};
  // A path that is too long stays too long for the kernel, which then says so.
  napi_get_value_string_latin1(env, args[0], job->path, sizeof job->path, NULL);
  for (uint32_t index = 0; index < part_count; index++) {
    napi_value part;
    napi_get_element(env, args[1], index, &part);
    job->parts[index] = to_bytes(env, part);
  }
  for (int index = 0; index < MAX_NUMBERS; index++) napi_get_value_int64(env, args[2 + index], &job->numbers[index]);

  napi_value name, promise;
  napi_create_reference(env, args[1], 1, &job->buffers);
  napi_create_promise(env, &job->promise, &promise);
  napi_create_string_latin1(env, "varve:file", NAPI_AUTO_LENGTH, &name);
  napi_create_async_work(env, NULL, name, run_job, end_job, job, &job->work);
  if (napi_queue_async_work(env, job->work) != napi_ok) end_job(env, napi_cancelled, job);
  return promise;
}

static int open_existing(const char *path) { return open(path, O_RDONLY | O_CLOEXEC); }

static int open_new(const char *path) { return open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600); }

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
  for (size_t written = 0;;) {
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
  int64_t filled = 0;
  while (filled < wanted) {
    ssize_t count = pread(file, (char *)job->parts[0].iov_base + filled, wanted - filled, start + filled);
    if (count == 0) break;
    if (count < 0 && errno != EINTR) return -errno;
    if (count > 0) filled += count;
  }
  return filled;
}

static napi_value write_new_file(napi_env env, napi_callback_info info) { return start_job(env, info, open_new, write_parts); }

static napi_value read_file(napi_env env, napi_callback_info info) { return start_job(env, info, open_existing, read_range); }

static napi_value sync_folder(napi_env env, napi_callback_info info) { return start_job(env, info, open_existing, sync_file); }

void export_file_jobs(napi_env env, napi_value exports) {
  napi_property_descriptor functions[] = {
      EXPORT("writeNewFile", write_new_file),
      EXPORT("readFile", read_file),
      EXPORT("syncFolder", sync_folder),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
