#include "exits.h"

#include <arpa/inet.h>
#include <errno.h>
#include <linux/cn_proc.h>
#include <linux/connector.h>
#include <linux/filter.h>
#include <linux/netlink.h>
#include <stddef.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

// Spelled out, because the machine that builds this may have older headers than the kernel that runs it.
#define PIDFD_OPEN_CALL 434
#define WANTS_EXIT (1 << 3)
typedef struct {
  uint64_t mask;
  uint8_t cgroup_and_ids[52];
  int32_t status;
} process_info_t;
#define GET_PROCESS_INFO _IOWR(0xff, 11, process_info_t)

#define EVENT_OFFSET (NLMSG_HDRLEN + sizeof(struct cn_msg))
#define ACKNOWLEDGEMENT 0u
#define EXIT_EVENT 0x80000000u
#define QUEUE_BYTES (4 << 20)

int open_process(int pid) {
  int pidfd = syscall(PIDFD_OPEN_CALL, pid, 0);
  return pidfd < 0 ? -errno : pidfd;
}

int status_of_process(int pidfd) {
  process_info_t info = {.mask = WANTS_EXIT};
  if (ioctl(pidfd, GET_PROCESS_INFO, &info) < 0) return -errno;
  return info.mask & WANTS_EXIT ? info.status : -EAGAIN;
}

int kernel_keeps_statuses(void) {
  int child = vfork();
  if (child == 0) _exit(1);
  if (child < 0) return -errno;
  int pidfd = open_process(child);
  while (waitpid(child, NULL, 0) < 0 && errno == EINTR) continue;
  if (pidfd < 0) return pidfd;
  int status = status_of_process(pidfd);
  close(pidfd);
  return status;
}

static int send_order(int socket, uint32_t order) {
  char message[EVENT_OFFSET + sizeof order];
  struct nlmsghdr header = {.nlmsg_len = sizeof message, .nlmsg_type = NLMSG_DONE};
  struct cn_msg envelope = {.id = {CN_IDX_PROC, CN_VAL_PROC}, .len = sizeof order};
  memcpy(message, &header, sizeof header);
  memcpy(message + NLMSG_HDRLEN, &envelope, sizeof envelope);
  memcpy(message + EVENT_OFFSET, &order, sizeof order);
  return send(socket, message, sizeof message, 0) < 0 ? -errno : 0;
}

static int next_event(int socket, uint32_t kind, struct proc_event *event) {
  for (;;) {
    char message[EVENT_OFFSET + sizeof *event] = {0};
    struct sockaddr_nl sender;
    socklen_t length = sizeof sender;
    if (recvfrom(socket, message, sizeof message, 0, (struct sockaddr *)&sender, &length) < 0) return -errno;
    memcpy(event, message + EVENT_OFFSET, sizeof *event);
    if (sender.nl_pid == 0 && event->what == kind) return 0;
  }
}

static int subscribe(int socket) {
  // The connector also reports each fork and exec on the machine.
  struct sock_filter steps[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, EVENT_OFFSET + offsetof(struct proc_event, what)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, htonl(EXIT_EVENT), 2, 0),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, ACKNOWLEDGEMENT, 1, 0),
      BPF_STMT(BPF_RET | BPF_K, 0),
      BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
  };
  struct sock_fprog filter = {sizeof steps / sizeof *steps, steps};
  struct sockaddr_nl address = {.nl_family = AF_NETLINK, .nl_groups = CN_IDX_PROC};
  int room = QUEUE_BYTES;
  setsockopt(socket, SOL_SOCKET, SO_RCVBUF, &room, sizeof room);
  setsockopt(socket, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof filter);
  if (bind(socket, (struct sockaddr *)&address, sizeof address) < 0) return -errno;

  // The kernel answers before the call returns. In a container it keeps silent, and would report other numbers.
  struct proc_event answer;
  int result = send_order(socket, PROC_CN_MCAST_LISTEN);
  if (result == 0) result = next_event(socket, ACKNOWLEDGEMENT, &answer);
  return result == 0 ? -(int)answer.event_data.ack.err : result;
}

int listen_for_exits(void) {
  int listener = socket(AF_NETLINK, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, NETLINK_CONNECTOR);
  if (listener < 0) return -errno;
  int result = subscribe(listener);
  if (result < 0) close(listener);
  return result < 0 ? result : listener;
}

void stop_listening_for_exits(int socket) {
  // Older kernels count their listeners by these orders alone.
  send_order(socket, PROC_CN_MCAST_IGNORE);
  close(socket);
}

int read_exit(int socket, int32_t report[3]) {
  struct proc_event event;
  int result = next_event(socket, EXIT_EVENT, &event);
  if (result < 0) return result;
  report[0] = event.event_data.exit.process_pid;
  report[1] = event.event_data.exit.process_tgid;
  report[2] = event.event_data.exit.exit_code;
  return 0;
}
