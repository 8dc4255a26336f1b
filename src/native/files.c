// The system calls that read the source of a backup. Names have one character for each byte. files.ts has the types.
#include "calls.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "direct-io.h"
#include "values.h"

#define STAT_FIELDS 14
#define EXACT_BITS 53

// A name that is too long stays too long for the kernel, which then says so.
#define READ_NAME(variable, value) \
  char variable[PATH_MAX + 1];     \
  *variable = '\0';                \
  napi_get_value_string_latin1(env, value, variable, sizeof variable, NULL)

static int64_t to_offset(napi_env env, napi_value value) {
  int64_t result = -1;
  napi_get_value_int64(env, value, &result);
  return result;
}

static napi_value from_text(napi_env env, const char *text, ssize_t length) {
  napi_value value;
  if (length < 0) return from_number(env, -errno);
  return napi_create_string_latin1(env, text, length, &value) == napi_ok ? value : from_number(env, -ENOMEM);
}

static napi_value open_at(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(3);
  READ_NAME(name, args[1]);
  // A FIFO that has taken a file's place must not block.
  int flags = O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NOCTTY | (to_int(env, args[2]) ? O_DIRECTORY : O_NONBLOCK);
  int descriptor = openat(to_int(env, args[0]), name, flags | O_NOATIME);
  if (descriptor < 0 && errno == EPERM) descriptor = openat(to_int(env, args[0]), name, flags);
  return from_result(env, descriptor);
}

static napi_value stat_at(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(3);
  READ_NAME(name, args[1]);
  struct iovec into = to_bytes(env, args[2]);
  struct stat found;
  if (into.iov_len != STAT_FIELDS * sizeof(double)) return from_number(env, -EINVAL);
  if (fstatat(to_int(env, args[0]), name, &found, AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH) < 0) return from_number(env, -errno);
  uint64_t ino = found.st_ino;
  double fields[STAT_FIELDS] = {
      found.st_mode,        found.st_uid,          found.st_gid,         found.st_nlink,
      found.st_size,        found.st_rdev,         found.st_dev,         (ino ^ (ino >> EXACT_BITS << 40)) % (1ull << EXACT_BITS),
      found.st_mtim.tv_sec, found.st_mtim.tv_nsec, found.st_atim.tv_sec, found.st_atim.tv_nsec,
      found.st_ctim.tv_sec, found.st_ctim.tv_nsec,
  };
  memcpy(into.iov_base, fields, sizeof fields);
  return from_number(env, 0);
}

static int compare_names(const void *first, const void *second) {
  return strcmp(*(const char *const *)first, *(const char *const *)second);
}

// A million names would take ten times the memory to sort as strings.
static napi_value sorted_names(napi_env env, const char *names, size_t length, size_t count) {
  const char **starts = malloc((count + 1) * sizeof *starts);
  napi_value list;
  char *end;
  if (starts == NULL || napi_create_buffer(env, length, (void **)&end, &list) != napi_ok) {
    free(starts);
    return from_number(env, -ENOMEM);
  }
  for (size_t index = 0; index < count; index++, names += strlen(names) + 1) starts[index] = names;
  qsort(starts, count, sizeof *starts, compare_names);
  for (size_t index = 0; index < count; index++) end = stpcpy(end, starts[index]) + 1;
  free(starts);
  return list;
}

// In byte order, each with a NUL after it. Node would open the folder anew, and so change its atime.
static napi_value list_names(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(1);
  int descriptor = fcntl(to_int(env, args[0]), F_DUPFD_CLOEXEC, 0);
  DIR *folder = descriptor < 0 ? NULL : fdopendir(descriptor);
  char *names = NULL;
  size_t length = 0, count = 0;
  FILE *list = folder ? open_memstream(&names, &length) : NULL;
  int failure = list ? 0 : errno;
  if (list) rewinddir(folder);
  while (!failure) {
    errno = 0;
    struct dirent *entry = readdir(folder);
    failure = errno;
    if (entry == NULL) break;
    failure = fwrite(entry->d_name, strlen(entry->d_name) + 1, 1, list) == 1 ? 0 : ENOMEM;
    count++;
  }
  if (list && fclose(list) != 0) failure = ENOMEM;
  if (folder) closedir(folder);
  else if (descriptor >= 0) close(descriptor);
  napi_value result = failure ? from_number(env, -failure) : sorted_names(env, names, length, count);
  free(names);
  return result;
}

static napi_value read_link_at(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(2);
  READ_NAME(name, args[1]);
  char target[PATH_MAX];
  return from_text(env, target, readlinkat(to_int(env, args[0]), name, target, sizeof target));
}

// The value of an xattr, or without its name the list of all. What cannot be opened is reached through its folder.
static napi_value read_xattr(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(3);
  READ_NAME(name, args[1]);
  READ_NAME(key, args[2]);
  int descriptor = to_int(env, args[0]);
  char path[2 * PATH_MAX], value[XATTR_SIZE_MAX];
  if (*name) snprintf(path, sizeof path, "/proc/self/fd/%d/%s", descriptor, name);
  ssize_t room = sizeof value;
  if (*key) return from_text(env, value, *name ? lgetxattr(path, key, value, room) : fgetxattr(descriptor, key, value, room));
  // Most files have none, and the kernel would set 64 KiB aside to say so.
  ssize_t length = *name ? llistxattr(path, NULL, 0) : flistxattr(descriptor, NULL, 0);
  if (length > 0) length = *name ? llistxattr(path, value, room) : flistxattr(descriptor, value, room);
  return from_text(env, value, length);
}

static napi_value seek(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(3);
  return from_result(env, lseek(to_int(env, args[0]), to_offset(env, args[1]), to_int(env, args[2]) ? SEEK_HOLE : SEEK_DATA));
}

// Unless it may wait, it reads only what is in the page cache, and fails with EAGAIN if that is nothing.
static napi_value read_at(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(6);
  struct iovec memory = to_bytes(env, args[1]);
  size_t start = (uint32_t)to_int(env, args[2]), length = (uint32_t)to_int(env, args[3]);
  if (start + length > memory.iov_len) return from_number(env, -EINVAL);
  struct iovec into = {(char *)memory.iov_base + start, length};
  int flags = to_int(env, args[5]) ? 0 : RWF_NOWAIT;
  return from_result(env, preadv2(to_int(env, args[0]), &into, 1, to_offset(env, args[4]), flags));
}

static napi_value count_cached(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(3);
  return from_result(env, count_cached_pages(to_int(env, args[0]), to_offset(env, args[1]), to_offset(env, args[2])));
}

static napi_value start_writeback(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(1);
  return from_result(env, sync_file_range(to_int(env, args[0]), 0, 0, SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE));
}

static napi_value close_file(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(1);
  return from_result(env, close(to_int(env, args[0])));
}

static napi_value advise(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(4);
  int advice = to_int(env, args[3]) ? POSIX_FADV_WILLNEED : POSIX_FADV_DONTNEED;
  return from_number(env, -posix_fadvise(to_int(env, args[0]), to_offset(env, args[1]), to_offset(env, args[2]), advice));
}

void export_file_calls(napi_env env, napi_value exports) {
  napi_property_descriptor functions[] = {
      EXPORT("openAt", open_at),
      EXPORT("statAt", stat_at),
      EXPORT("listNames", list_names),
      EXPORT("readLinkAt", read_link_at),
      EXPORT("readXattr", read_xattr),
      EXPORT("seek", seek),
      EXPORT("readAt", read_at),
      EXPORT("countCachedPages", count_cached),
      EXPORT("startWriteback", start_writeback),
      EXPORT("close", close_file),
      EXPORT("advise", advise),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
