// How processes ended that are not our children. A failure is a negative errno.
#include <stdint.h>

// A pidfd.
int open_process(int pid);

// As waitpid(2) gives it. It fails until the parent has reaped the process, and on a kernel that keeps no status.
int status_of_process(int pidfd);

// Tries both of those on a child of its own.
int kernel_keeps_statuses(void);

// A socket on which the proc connector reports each thread that ends.
int listen_for_exits(void);
void stop_listening_for_exits(int socket);

// Takes the next report: the thread, its process and its status.
int read_exit(int socket, int32_t report[3]);
