// Compiled into fuse-native's binding, after its includes. The macros at the end redirect some of its calls here.
#include <errno.h>
#include <fuse_kernel.h>
#include <poll.h>
#include <sys/uio.h>

#define KEPT_REQUEST_BYTES 1024
#define BUFFER_BYTES (132 * 1024)
#define SERVING_THREADS 4
#define INIT_POSIX_ACL (1 << 20)

// What the driver passes among the mount options.
static struct settings {
  int device;
  // A byte on it asks the threads to stop. It is closed when they have, and no call can reach JavaScript any more.
  int lifeline;
  int enforce_acls;
  int generation;
} settings;

// The kernel's request that this thread is serving. It names the caller, and has times to the nanosecond.
static __thread char *current_request;

static void keep_request(char *into) { memcpy(into, current_request, KEPT_REQUEST_BYTES); }

static struct timespec to_timespec(const double *pair) { return (struct timespec){pair[0], pair[1]}; }

// The order of the fields is that of encodeStat in encoding.ts.
static void fill_stat(const void *from, struct stat *stat) {
  const double *fields = from;
  *stat = (struct stat){
      .st_ino = fields[0],
      .st_mode = fields[1],
      .st_nlink = fields[2],
      .st_uid = fields[3],
      .st_gid = fields[4],
      .st_rdev = fields[5],
      .st_size = fields[6],
      .st_blocks = fields[7],
      .st_blksize = fields[8],
      .st_atim = to_timespec(fields + 9),
      .st_mtim = to_timespec(fields + 11),
      .st_ctim = to_timespec(fields + 13),
  };
}

static int is_answered_with_entry(uint32_t opcode) {
  return opcode == FUSE_LOOKUP || opcode == FUSE_SYMLINK || opcode == FUSE_MKNOD || opcode == FUSE_MKDIR ||
         opcode == FUSE_LINK || opcode == FUSE_CREATE;
}

static int send_reply(struct fuse_chan *channel, const struct iovec parts[], size_t count) {
  if (parts == NULL) return 0;
  uint32_t opcode = ((struct fuse_in_header *)current_request)->opcode;
  // libfuse counts from zero in every mount.
  if (is_answered_with_entry(opcode) && count == 2) {
    ((struct fuse_entry_out *)parts[1].iov_base)->generation += settings.generation;
  }
  // libfuse 2 predates the flag that has the kernel enforce ACLs.
  if (opcode == FUSE_INIT && count == 2) {
    struct fuse_init_out *init = parts[1].iov_base;
    init->flags |= FUSE_DONT_MASK | (settings.enforce_acls ? INIT_POSIX_ACL : 0);
  }
  return writev(fuse_chan_fd(channel), parts, count) < 0 ? -errno : 0;
}

// varve has mounted the volume already, in the same way for both drivers.
static struct fuse_chan *adopt_device(struct fuse_args *args) {
  static struct fuse_chan_ops operations = {.send = send_reply};
  static const struct fuse_opt options[] = {
      {"device=%d", offsetof(struct settings, device), 0},
      {"lifeline=%d", offsetof(struct settings, lifeline), 0},
      {"enforce_acls=%d", offsetof(struct settings, enforce_acls), 0},
      {"generation=%d", offsetof(struct settings, generation), 0},
      FUSE_OPT_END,
  };
  if (fuse_opt_parse(args, &settings, options, NULL) < 0) return NULL;
  return fuse_chan_new(&operations, settings.device, BUFFER_BYTES, NULL);
}

static struct fuse_operations *with_flags(struct fuse_operations *operations) {
  operations->flag_utime_omit_ok = 1;
  operations->flag_nullpath_ok = 1;
  return operations;
}

// It can be cancelled only while it waits for a request.
static void *serve_requests(void *session) {
  struct fuse_chan *channel = fuse_session_next_chan(session, NULL);
  _Alignas(uint64_t) char request[BUFFER_BYTES] = {0};
  current_request = request;
  for (;;) {
    pthread_setcancelstate(PTHREAD_CANCEL_ENABLE, NULL);
    ssize_t length = read(fuse_chan_fd(channel), request, BUFFER_BYTES);
    int failure = errno;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL);
    if (length >= 0) fuse_session_process(session, request, length, channel);
    else if (failure != EINTR && failure != ENOENT) return NULL;
  }
}

// The device reports an error once the kernel has let go of the volume.
static void wait_for_the_end(int device, int lifeline) {
  struct pollfd ends[] = {{.fd = device}, {.fd = lifeline, .events = POLLIN}};
  while (poll(ends, 2, -1) < 0 && errno == EINTR) continue;
}

// A fixed set of threads, because the binding never frees what it allocates for each.
static void serve_until_unmounted(struct fuse *fuse) {
  // The next mount of this process may replace the settings before these threads are gone.
  const int device = settings.device, lifeline = settings.lifeline;
  pthread_t threads[SERVING_THREADS];
  int started = 0;
  while (started < SERVING_THREADS && !pthread_create(&threads[started], NULL, serve_requests, fuse_get_session(fuse))) {
    started++;
  }
  if (started > 0) wait_for_the_end(device, lifeline);
  for (int thread = 0; thread < started; thread++) pthread_cancel(threads[thread]);
  while (started > 0) pthread_join(threads[--started], NULL);
  close(device);
  close(lifeline);
  // The binding's own clean-up would call into JavaScript, which is shutting down.
  pthread_exit(NULL);
}

#define fuse_mount(mount_point, args) adopt_device(args)
#define fuse_new(channel, args, operations, size, data) fuse_new(channel, args, with_flags(operations), size, data)
#define fuse_loop_mt serve_until_unmounted

// Latin-1 maps bytes to characters one to one. An open file whose folder is gone has no path.
#define napi_create_string_utf8(env, text, length, result) napi_create_string_latin1(env, (text) ?: "", length, result)
#define napi_get_value_string_utf8 napi_get_value_string_latin1
