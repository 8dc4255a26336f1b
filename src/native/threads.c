// The addon's own threads. Node has only four, which readers need, and a worker takes long to start.
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <unistd.h>

#include "jobs.h"

#define MAX_THREADS 6
#define NICENESS 10

// A thread serves one runner. It could not take its niceness back.
typedef struct {
  runner_t runner;
  pthread_cond_t has_job;
  job_t *first, *last;
  int job_count, thread_count, idle_count;
} queue_t;

#define QUEUE(name) [name] = {.runner = name, .has_job = PTHREAD_COND_INITIALIZER}

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static queue_t queues[] = {QUEUE(WRITING_THREAD), QUEUE(CPU_THREAD), QUEUE(NICE_CPU_THREAD)};

static job_t *take_job(queue_t *queue) {
  pthread_mutex_lock(&lock);
  queue->idle_count++;
  while (queue->job_count == 0) pthread_cond_wait(&queue->has_job, &lock);
  queue->idle_count--;
  job_t *job = queue->first;
  queue->first = job->next;
  queue->job_count--;
  pthread_mutex_unlock(&lock);
  return job;
}

static void *serve(void *argument) {
  queue_t *queue = argument;
  // On Linux both apply to this thread alone. Waking it must not hold up the reply to a writer.
  sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){0});
  if (queue->runner == NICE_CPU_THREAD) (void)!nice(NICENESS);
  for (;;) {
    job_t *job = take_job(queue);
    job->result = job->task(job);
    uv_async_send(&job->end);
  }
  return NULL;
}

static bool may_add_thread(const queue_t *queue) {
  cpu_set_t cores;
  if (queue->idle_count > queue->job_count || queue->thread_count == MAX_THREADS) return false;
  if (queue->runner == WRITING_THREAD) return true;
  return sched_getaffinity(0, sizeof cores, &cores) < 0 || queue->thread_count < CPU_COUNT(&cores);
}

static void add_thread(queue_t *queue) {
  sigset_t all, before;
  pthread_t thread;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  if (pthread_create(&thread, NULL, serve, queue) == 0) queue->thread_count++;
  pthread_sigmask(SIG_SETMASK, &before, NULL);
}

bool queue_job(job_t *job) {
  queue_t *queue = &queues[job->runner];
  pthread_mutex_lock(&lock);
  if (may_add_thread(queue)) add_thread(queue);
  const bool has_thread = queue->thread_count > 0;
  if (has_thread) {
    *(queue->job_count++ == 0 ? &queue->first : &queue->last->next) = job;
    queue->last = job;
  }
  pthread_mutex_unlock(&lock);
  pthread_cond_signal(&queue->has_job);
  return has_thread;
}
