// The system calls that Node lacks, and the hot loops. Each returns a negative errno on failure; addon.ts has the types.
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <malloc.h>
#include <node_api.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <sys/xattr.h>
#include <unistd.h>
#include <uv.h>

#include "aes.h"
#include "exits.h"
#include "file-jobs.h"
#include "files.h"
#include "loops.h"
#include "values.h"

#define MAX_REPLY_PARTS 64

// From linux/fs.h, which clashes with sys/mount.h in some versions of glibc.
#define GET_FILE_FLAGS _IOR('f', 1, long)
#define SET_FILE_FLAGS _IOW('f', 2, long)
#define IMMUTABLE_FLAG 0x10

static napi_value mount_fuse(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(5);
  char text[3][PATH_MAX];
  for (int index = 0; index < 3; index++) {
    size_t length = PATH_MAX;
    napi_get_value_string_utf8(env, args[index], text[index], PATH_MAX, &length);
    if (length >= PATH_MAX - 1) return from_number(env, -ENAMETOOLONG);
  }
  unsigned long flags = MS_NOSUID | MS_NODEV | MS_NOATIME | (to_int(env, args[3]) ? MS_RDONLY : 0);
  if (to_int(env, args[4])) flags |= MS_NOEXEC;
  return from_result(env, mount(text[0], text[1], "fuse.varve", flags, text[2]));
}

static napi_value socket_pair(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(1);
  struct iovec ends = to_bytes(env, args[0]);
  if (ends.iov_len != 2 * sizeof(int)) return from_number(env, -EINVAL);
  return from_result(env, socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.iov_base));
}

static napi_value receive_descriptor(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(1);
  char byte;
  struct iovec data = {&byte, 1};
  union {
    struct cmsghdr aligned;
    char space[CMSG_SPACE(sizeof(int))];
  } control;
  struct msghdr message = {.msg_iov = &data, .msg_iovlen = 1, .msg_control = &control, .msg_controllen = sizeof control};
  if (recvmsg(to_int(env, args[0]), &message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC) < 0) return from_number(env, -errno);
  struct cmsghdr *header = CMSG_FIRSTHDR(&message);
  if (header == NULL || header->cmsg_type != SCM_RIGHTS) return from_number(env, -EBADMSG);
  int descriptor;
  memcpy(&descriptor, CMSG_DATA(header), sizeof descriptor);
  return from_number(env, descriptor);
}

// Waking a sleeping thread costs more than serving a request, so this polls briefly before it gives up.
static napi_value read_request(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(3);
  int descriptor = to_int(env, args[0]);
  struct iovec buffer = to_bytes(env, args[1]);
  uint64_t deadline = uv_hrtime() + 1000 * (uint64_t)to_int(env, args[2]);
  for (;;) {
    ssize_t length = read(descriptor, buffer.iov_base, buffer.iov_len);
    if (length >= 0) return from_number(env, length);
    int failure = errno;
    if (failure != EAGAIN || uv_hrtime() >= deadline) return from_number(env, -failure);
    sched_yield();
  }
}

static napi_value write_reply(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(4);
  struct iovec parts[1 + MAX_REPLY_PARTS] = {to_bytes(env, args[1])};
  size_t head_length = (size_t)to_int(env, args[2]);
  uint32_t count = 0;
  if (argument_count > 3) napi_get_array_length(env, args[3], &count);
  if (head_length > parts[0].iov_len || count > MAX_REPLY_PARTS) return from_number(env, -EINVAL);
  parts[0].iov_len = head_length;
  for (uint32_t index = 0; index < count; index++) {
    napi_value part;
    napi_get_element(env, args[3], index, &part);
    parts[1 + index] = to_bytes(env, part);
  }
  return from_result(env, writev(to_int(env, args[0]), parts, 1 + count));
}

typedef struct {
  uv_poll_t poll;
  napi_env env;
  napi_ref callback;
  napi_async_context context;
} watch_t;

static void on_readable(uv_poll_t *poll, int status, int events) {
  (void)status;  // The callback learns of an error from its own read.
  (void)events;
  watch_t *watch = (watch_t *)poll;
  napi_env env = watch->env;
  napi_handle_scope scope;
  napi_value callback, receiver, exception;
  napi_open_handle_scope(env, &scope);
  napi_get_reference_value(env, watch->callback, &callback);
  napi_get_global(env, &receiver);
  if (napi_make_callback(env, watch->context, receiver, callback, 0, NULL, NULL) == napi_pending_exception) {
    napi_get_and_clear_last_exception(env, &exception);
    napi_fatal_exception(env, exception);
  }
  napi_close_handle_scope(env, scope);
}

static napi_value watch_readable(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(2);
  uv_loop_t *loop;
  napi_get_uv_event_loop(env, &loop);
  watch_t *watch = calloc(1, sizeof *watch);
  int status = watch == NULL ? UV_ENOMEM : uv_poll_init(loop, &watch->poll, to_int(env, args[0]));
  if (status < 0) {
    free(watch);
    return from_number(env, status);
  }
  napi_value name, handle;
  watch->env = env;
  napi_create_string_utf8(env, "varve:watch", NAPI_AUTO_LENGTH, &name);
  napi_async_init(env, NULL, name, &watch->context);
  napi_create_reference(env, args[1], 1, &watch->callback);
  uv_poll_start(&watch->poll, UV_READABLE, on_readable);
  napi_create_external(env, watch, NULL, NULL, &handle);
  return handle;
}

static void free_watch(uv_handle_t *handle) {
  watch_t *watch = (watch_t *)handle;
  napi_handle_scope scope;
  napi_open_handle_scope(watch->env, &scope);
  napi_delete_reference(watch->env, watch->callback);
  napi_async_destroy(watch->env, watch->context);
  napi_close_handle_scope(watch->env, scope);
  free(watch);
}

static napi_value unwatch(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(1);
  void *watch;
  if (napi_get_value_external(env, args[0], &watch) != napi_ok) return from_number(env, -EINVAL);
  uv_close(watch, free_watch);
  return from_number(env, 0);
}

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

static napi_value rename_to_free_name(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(2);
  char from[PATH_MAX], to[PATH_MAX];
  if (!to_text(env, args[0], from) || !to_text(env, args[1], to)) return from_number(env, -ENAMETOOLONG);
  return from_result(env, renameat2(AT_FDCWD, from, AT_FDCWD, to, RENAME_NOREPLACE));
}

static napi_value make_immutable(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(1);
  int descriptor = to_int(env, args[0]), flags = 0;
  if (ioctl(descriptor, GET_FILE_FLAGS, &flags) < 0) return from_number(env, -errno);
  flags |= IMMUTABLE_FLAG;
  return from_result(env, ioctl(descriptor, SET_FILE_FLAGS, &flags));
}

static napi_value open_process_call(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(1);
  return from_number(env, open_process(to_int(env, args[0])));
}

static napi_value status_of_process_call(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(1);
  return from_number(env, status_of_process(to_int(env, args[0])));
}

static napi_value kernel_keeps_statuses_call(napi_env env, napi_callback_info info) {
  (void)info;
  return from_number(env, kernel_keeps_statuses());
}

static napi_value listen_for_exits_call(napi_env env, napi_callback_info info) {
  (void)info;
  return from_number(env, listen_for_exits());
}

static napi_value stop_listening_for_exits_call(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(1);
  stop_listening_for_exits(to_int(env, args[0]));
  return from_number(env, 0);
}

static napi_value read_exit_call(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(2);
  struct iovec report = to_bytes(env, args[1]);
  if (report.iov_len != 3 * sizeof(int32_t)) return from_number(env, -EINVAL);
  return from_number(env, read_exit(to_int(env, args[0]), report.iov_base));
}

static napi_value find_cut_call(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(7);
  struct iovec data = to_bytes(env, args[0]), gear = to_bytes(env, args[1]);
  size_t start = (uint32_t)to_int(env, args[2]);
  size_t ends[2] = {(uint32_t)to_int(env, args[3]), (uint32_t)to_int(env, args[4])};
  uint32_t masks[2] = {to_int(env, args[5]), to_int(env, args[6])};
  if (ends[0] > ends[1] || ends[1] > data.iov_len || gear.iov_len != GEAR_BYTES) return from_number(env, -EINVAL);
  return from_number(env, find_cut(data.iov_base, gear.iov_base, start, ends, masks));
}

static napi_value sample_features_call(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(3);
  struct iovec data = to_bytes(env, args[0]), gear = to_bytes(env, args[1]), output = to_bytes(env, args[2]);
  if (gear.iov_len != GEAR_BYTES || output.iov_len != FEATURE_COUNT * sizeof(uint32_t)) return from_number(env, -EINVAL);
  return from_number(env, sample_features(data.iov_base, data.iov_len, gear.iov_base, output.iov_base));
}

static napi_value hash_spans_call(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(3);
  struct iovec data = to_bytes(env, args[0]), list = to_bytes(env, args[1]), output = to_bytes(env, args[2]);
  const span_t *spans = list.iov_base;
  size_t count = list.iov_len / sizeof(span_t);
  if (output.iov_len != count * SHA256_BYTES) return from_number(env, -EINVAL);
  for (size_t index = 0; index < count; index++) {
    if ((uint64_t)spans[index].start + spans[index].length > data.iov_len) return from_number(env, -EINVAL);
  }
  return from_number(env, hash_spans(data.iov_base, spans, count, output.iov_base) ? 0 : -ENOTSUP);
}

// Returns how many of the bytes `residue` stands for.
static napi_value fold_into_parity_call(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(5);
  struct iovec bytes = to_bytes(env, args[0]), parity = to_bytes(env, args[1]), residue = to_bytes(env, args[4]);
  size_t offset = (uint32_t)to_int(env, args[2]), shard_bytes = parity.iov_len / 2;
  if (offset + bytes.iov_len > shard_bytes || residue.iov_len != CRC_BLOCK_BYTES) return from_number(env, -EINVAL);
  uint8_t *sum = (uint8_t *)parity.iov_base + offset, *weighted = sum + shard_bytes;
  size_t done = fold_with_crc(bytes.iov_base, bytes.iov_len, sum, weighted, to_int(env, args[3]), residue.iov_base);
  fold_into_parity((uint8_t *)bytes.iov_base + done, bytes.iov_len - done, sum + done, weighted + done);
  return from_number(env, done);
}

static napi_value keep_freed_memory(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(2);
#ifdef __GLIBC__
  mallopt(M_MMAP_THRESHOLD, to_int(env, args[0]));
  mallopt(M_TRIM_THRESHOLD, to_int(env, args[1]));
#endif
  return from_number(env, 0);
}

// From now on malloc takes all memory from one heap, in large steps, and the kernel may back that with huge pages.
// Call it again now and then, for what the heap has gained since.
static napi_value use_huge_pages(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(1);
#ifdef __GLIBC__
  static uintptr_t start, advised_end;
  if (start == 0) {
    mallopt(M_ARENA_MAX, 1);
    mallopt(M_MMAP_MAX, 0);
    mallopt(M_TOP_PAD, to_int(env, args[0]));
    start = (uintptr_t)sbrk(0) & -(uintptr_t)getpagesize();
    void *volatile first_step = malloc(to_int(env, args[0]));
    free(first_step);
  }
  const uintptr_t end = (uintptr_t)sbrk(0);
  if (end > start && end != advised_end) madvise((void *)start, (advised_end = end) - start, MADV_HUGEPAGE);
#endif
  return from_number(env, 0);
}

static napi_value free_array_buffer(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(1);
  return from_number(env, napi_detach_arraybuffer(env, args[0]) == napi_ok ? 0 : -EINVAL);
}

static napi_value become_batch_thread(napi_env env, napi_callback_info info) {
  (void)info;
  struct sched_param no_priority = {0};
  return from_result(env, sched_setscheduler(0, SCHED_BATCH, &no_priority));
}

NAPI_MODULE_INIT() {
  napi_property_descriptor functions[] = {
      EXPORT("mountFuse", mount_fuse),
      EXPORT("socketPair", socket_pair),
      EXPORT("receiveDescriptor", receive_descriptor),
      EXPORT("readRequest", read_request),
      EXPORT("writeReply", write_reply),
      EXPORT("watchReadable", watch_readable),
      EXPORT("unwatch", unwatch),
      EXPORT("tryLock", try_lock),
      EXPORT("peerOf", peer_of),
      EXPORT("allocateUnnamed", allocate_unnamed),
      EXPORT("syncFileSystem", sync_file_system),
      EXPORT("setTimes", set_times),
      EXPORT("setXattr", set_xattr),
      EXPORT("makeNode", make_node),
      EXPORT("renameToFreeName", rename_to_free_name),
      EXPORT("makeImmutable", make_immutable),
      EXPORT("openProcess", open_process_call),
      EXPORT("statusOfProcess", status_of_process_call),
      EXPORT("kernelKeepsStatuses", kernel_keeps_statuses_call),
      EXPORT("listenForExits", listen_for_exits_call),
      EXPORT("stopListeningForExits", stop_listening_for_exits_call),
      EXPORT("readExit", read_exit_call),
      EXPORT("sampleFeatures", sample_features_call),
      EXPORT("findCut", find_cut_call),
      EXPORT("hashSpans", hash_spans_call),
      EXPORT("foldIntoParity", fold_into_parity_call),
      EXPORT("keepFreedMemory", keep_freed_memory),
      EXPORT("useHugePages", use_huge_pages),
      EXPORT("freeArrayBuffer", free_array_buffer),
      EXPORT("becomeBatchThread", become_batch_thread),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
  export_aes_calls(env, exports);
  export_file_calls(env, exports);
  export_file_jobs(env, exports);
  return exports;
}
