// Single system calls that Node lacks.
#include "calls.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/fs.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "values.h"

static napi_value try_lock(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(2);
  return from_result(env, flock(to_int(env, args[0]), (to_int(env, args[1]) ? LOCK_EX : LOCK_SH) | LOCK_NB));
}

static napi_value peer_of(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(2);
  struct ucred peer;
  socklen_t length = sizeof peer;
  if (getsockopt(to_int(env, args[0]), SOL_SOCKET, SO_PEERCRED, &peer, &length) < 0) return from_number(env, -errno);
  return from_number(env, to_int(env, args[1]) ? (int64_t)peer.pid : peer.uid);
}

static napi_value sync_file_system(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(1);
  return from_result(env, syncfs(to_int(env, args[0])));
}

// Copies a Buffer as a C string. Returns NULL if the value is no Buffer, or too long.
static const char *to_text(napi_env env, napi_value value, char into[PATH_MAX]) {
  bool is_buffer = false;
  napi_is_buffer(env, value, &is_buffer);
  if (!is_buffer) return NULL;
  struct iovec bytes = to_bytes(env, value);
  if (bytes.iov_len >= PATH_MAX) return NULL;
  memcpy(into, bytes.iov_base, bytes.iov_len);
  into[bytes.iov_len] = '\0';
  return into;
}

// The first argument of these two is a path or a descriptor.
static napi_value set_times(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(5);
  int64_t parts[4] = {0};
  for (int index = 0; index < 4; index++) napi_get_value_int64(env, args[1 + index], &parts[index]);
  struct timespec times[2] = {{parts[0], parts[1]}, {parts[2], parts[3]}};
  char path[PATH_MAX];
  if (to_text(env, args[0], path)) return from_result(env, utimensat(AT_FDCWD, path, times, AT_SYMLINK_NOFOLLOW));
  return from_result(env, futimens(to_int(env, args[0]), times));
}

static napi_value set_xattr(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(3);
  char path[PATH_MAX], name[PATH_MAX];
  struct iovec value = to_bytes(env, args[2]);
  if (!to_text(env, args[1], name)) return from_number(env, -ERANGE);
  if (to_text(env, args[0], path)) return from_result(env, lsetxattr(path, name, value.iov_base, value.iov_len, 0));
  return from_result(env, fsetxattr(to_int(env, args[0]), name, value.iov_base, value.iov_len, 0));
}

static napi_value remove_xattr(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(2);
  char path[PATH_MAX], name[PATH_MAX];
  if (!to_text(env, args[1], name)) return from_number(env, -ERANGE);
  return from_result(env, to_text(env, args[0], path) ? lremovexattr(path, name) : fremovexattr(to_int(env, args[0]), name));
}

static napi_value make_node(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(3);
  char path[PATH_MAX];
  if (!to_text(env, args[0], path)) return from_number(env, -ENAMETOOLONG);
  return from_result(env, mknod(path, to_int(env, args[1]), (uint32_t)to_int(env, args[2])));
}

static napi_value allocate_unnamed(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(2);
  char folder[PATH_MAX];
  if (!to_text(env, args[0], folder)) return from_number(env, -ENAMETOOLONG);
  int file = open(folder, O_TMPFILE | O_WRONLY | O_CLOEXEC, 0600);
  if (file < 0 || fallocate(file, 0, 0, to_int(env, args[1])) == 0) return from_result(env, file);
  int failure = errno;
  close(file);
  return from_number(env, -failure);
}

// One name in a folder, with one character for each byte.
static bool to_name(napi_env env, napi_value value, char name[PATH_MAX]) {
  size_t length = 0;
  return napi_get_value_string_latin1(env, value, name, PATH_MAX, &length) == napi_ok && strcspn(name, "/") == length;
}

static napi_value create_in(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(2);
  char name[PATH_MAX];
  if (!to_name(env, args[1], name)) return from_number(env, -EINVAL);
  return from_result(env, openat(to_int(env, args[0]), name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
}

static napi_value rename_to_free_name(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(3);
  char from[PATH_MAX], to[PATH_MAX];
  const int folder = to_int(env, args[0]);
  if (!to_name(env, args[1], from) || !to_name(env, args[2], to)) return from_number(env, -EILSEQ);
  return from_result(env, renameat2(folder, from, folder, to, RENAME_NOREPLACE));
}

static napi_value make_immutable(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(1);
  int descriptor = to_int(env, args[0]), flags = 0;
  if (ioctl(descriptor, FS_IOC_GETFLAGS, &flags) < 0) return from_number(env, -errno);
  flags |= FS_IMMUTABLE_FL;
  return from_result(env, ioctl(descriptor, FS_IOC_SETFLAGS, &flags));
}

void export_system_calls(napi_env env, napi_value exports) {
  napi_property_descriptor functions[] = {
      EXPORT("tryLock", try_lock),
      EXPORT("peerOf", peer_of),
      EXPORT("allocateUnnamed", allocate_unnamed),
      EXPORT("syncFileSystem", sync_file_system),
      EXPORT("setTimes", set_times),
      EXPORT("setXattr", set_xattr),
      EXPORT("removeXattr", remove_xattr),
      EXPORT("makeNode", make_node),
      EXPORT("createIn", create_in),
      EXPORT("renameToFreeName", rename_to_free_name),
      EXPORT("makeImmutable", make_immutable),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
