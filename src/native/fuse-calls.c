// Mounting, and serving /dev/fuse.
#include "calls.h"

#include <limits.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <unistd.h>
#include <uv.h>

#include "values.h"

#define MAX_REPLY_PARTS 64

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

void export_fuse_calls(napi_env env, napi_value exports) {
  napi_property_descriptor functions[] = {
      EXPORT("mountFuse", mount_fuse),
      EXPORT("socketPair", socket_pair),
      EXPORT("receiveDescriptor", receive_descriptor),
      EXPORT("readRequest", read_request),
      EXPORT("writeReply", write_reply),
      EXPORT("watchReadable", watch_readable),
      EXPORT("unwatch", unwatch),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
