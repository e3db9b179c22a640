/* Usage: specimen ACTION [COMMAND...]
 * Fills a heap, takes the action, checks the heap and says "verified". After each filling it says
 * "paged" if most of the heap has left RAM, and otherwise "resident". specimen.go and specimen.rs
 * do the same. */
#include <errno.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <spawn.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
  BLOCK_KIB = 64,
  BLOCK_BYTES = BLOCK_KIB << 10,
  BLOCK_WORDS = BLOCK_BYTES / 8,
  USUAL_BLOCKS = 256,
  LARGE_BLOCKS = 2048,
  THREADS = 64,
  FAILURE = 3
};

static const char* action;
static char** command;
static volatile uint64_t* blocks[LARGE_BLOCKS];
static size_t block_count;
static uint64_t tag;

static bool is(const char* name) { return strcmp(action, name) == 0; }
static void say(const char* line) { dprintf(STDOUT_FILENO, "%s\n", line); }

static void require(bool condition, const char* what) {
  if (!condition) {
    dprintf(STDERR_FILENO, "FAILED: %s (errno: %m)\n", what);
    _exit(FAILURE);
  }
}

static void* map_without_libc(void) {
  long result = SYS_mmap;
  register long flags __asm__("r10") = MAP_PRIVATE | MAP_ANONYMOUS;
  register long file __asm__("r8") = -1;
  register long offset __asm__("r9") = 0;
  __asm__ volatile("syscall"
                   : "+a"(result)
                   : "D"(0L), "S"((long)BLOCK_BYTES), "d"((long)(PROT_READ | PROT_WRITE)),
                     "r"(flags), "r"(file), "r"(offset)
                   : "rcx", "r11", "memory");
  return result < 0 ? NULL : (void*)result;
}

static void allocate(void) {
  static uint64_t array[USUAL_BLOCKS][BLOCK_WORDS];
  block_count = is("large") ? LARGE_BLOCKS : USUAL_BLOCKS;
  for (size_t block = 0; block < block_count; ++block) {
    blocks[block] = is("array") ? array[block]
                    : is("raw") ? map_without_libc()
                                : malloc(BLOCK_BYTES);
    require(blocks[block] != NULL, "get memory");
  }
}

static uint64_t expected(size_t block, size_t word) { return tag << 32 | block << 16 | word; }

static void fill_block(volatile uint64_t* words, size_t block) {
  for (size_t word = 0; word < BLOCK_WORDS; ++word) {
    words[word] = expected(block, word);
  }
}

static void check_block(const volatile uint64_t* words, size_t block) {
  for (size_t word = 0; word < BLOCK_WORDS; ++word) {
    require(words[word] == expected(block, word), "CORRUPT memory");
  }
}

static size_t resident_kib(void) {
  char status[4096] = "";
  FILE* file = fopen("/proc/self/status", "re");
  require(file != NULL && fread(status, 1, sizeof status - 1, file) > 0, "read the status");
  fclose(file);
  return strtoul(strstr(status, "RssAnon:") + strlen("RssAnon:"), NULL, 10);
}

static void fill(void) {
  ++tag;
  for (size_t block = 0; block < block_count; ++block) {
    fill_block(blocks[block], block);
  }
  say(resident_kib() < block_count * BLOCK_KIB / 2 ? "paged" : "resident");
}

static void check(void) {
  for (size_t block = 0; block < block_count; ++block) {
    check_block(blocks[block], block);
  }
}

static void await_success(pid_t child) {
  int status = 0;
  require(child > 0 && waitpid(child, &status, 0) == child && status == 0, "a child succeeds");
}

static void rewrite_in_child(void) {
  const pid_t child = fork();
  if (child == 0) {
    check();
    fill();
    check();
    _exit(0);
  }
  await_success(child);
}

static sem_t finished_threads;

static void* check_share(void* number) {
  uint64_t on_stack[BLOCK_WORDS];
  fill_block(on_stack, (size_t)number);
  for (size_t block = (size_t)number; block < block_count; block += THREADS) {
    check_block(blocks[block], block);
  }
  check_block(on_stack, (size_t)number);
  sem_post(&finished_threads);
  return NULL;
}

/* musl's detached threads unmap their own stacks, whose addresses the next threads then get. */
static void run_threads(void) {
  sem_init(&finished_threads, 0, 0);
  for (size_t number = 0; number < THREADS; ++number) {
    pthread_t thread;
    require(pthread_create(&thread, NULL, check_share, (void*)number) == 0, "start a thread");
    require((number % 4 == 3 ? pthread_join(thread, NULL) : pthread_detach(thread)) == 0,
            "join or detach");
  }
  for (size_t number = 0; number < THREADS; ++number) {
    require(sem_wait(&finished_threads) == 0, "wait for the threads");
  }
}

static void check_in_handler(int signal) {
  (void)signal;
  check();
}

static void await_signal(void) {
  sigset_t wanted;
  sigset_t others;
  sigemptyset(&wanted);
  sigaddset(&wanted, SIGUSR1);
  sigprocmask(SIG_BLOCK, &wanted, &others);
  sigaction(SIGUSR1, &(struct sigaction){.sa_handler = check_in_handler}, NULL);
  say("ready");
  sigsuspend(&others);
}

static void* become(void* unused) {
  execve(command[0], command, is("bare-exec") ? (char*[]){NULL} : environ);
  require(false, "exec");
  return unused;
}

/* The second fails although the file can be run. */
static void fail_to_become(void) {
  static char too_long[256 << 10];
  memset(too_long, 'x', sizeof too_long - 1);
  char* const refused[] = {command[0], too_long, NULL};
  require(execv("/nonexistent", command) < 0 && errno == ENOENT, "exec finds no file");
  require(execv(command[0], refused) < 0 && errno == E2BIG, "exec refuses a long argument");
}

static void run_by_vfork(void) {
  const pid_t child = vfork();  // NOLINT(bugprone-unsafe-functions)
  if (child == 0) {
    execv(command[0], command);
    _exit(FAILURE);
  }
  await_success(child);
}

static void act(void) {
  if (is("large")) {
    check();
    fill();
  } else if (is("fork")) {
    rewrite_in_child();
  } else if (is("threads")) {
    run_threads();
    fill();
  } else if (is("wait")) {
    await_signal();
  } else if (is("churn")) {
    for (say("ready");;) {
      check();
    }
  } else if (is("exit")) {
    exit(42);
  } else if (is("crash")) {
    *blocks[block_count] = 0;
  } else if (is("euid")) {
    dprintf(STDOUT_FILENO, "%u\n", geteuid());
  } else if (is("exec") || is("bare-exec")) {
    become(NULL);
  } else if (is("thread-exec")) {
    pthread_t thread;
    require(pthread_create(&thread, NULL, become, NULL) == 0, "start a thread");
    pthread_join(thread, NULL);
  } else if (is("second-exec")) {
    fail_to_become();
    check();
    fill();
    become(NULL);
  } else if (is("spawn")) {
    pid_t child = 0;
    require(posix_spawn(&child, command[0], NULL, NULL, command, environ) == 0, "spawn");
    await_success(child);
  } else if (is("vfork")) {
    run_by_vfork();
  } else {
    require(is("check") || is("array") || is("raw"), "the action is known");
  }
}

int main(int argc, char** argv) {
  require(argc > 1, "usage: specimen ACTION [COMMAND...]");
  action = argv[1];
  command = argv + 2;
  allocate();
  fill();
  act();
  check();
  say("verified");
}
