/* A small LRU that breaks the contract in the way that its `fault` parameter names. With `gate`, it
 * also refits: each refit writes a byte to that socket, waits for one in return, and then
 * computes for that many milliseconds. */
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "mpager/policy.h"

enum { kFault, kGate };

static const struct mpager_param params[] = {
    {"fault", MPAGER_PARAM_CHOICE, "none", "What to do wrong", 0, 0,
     "none|no-init|no-victim|unknown-victim|absent-victim|same-victim|too-many|give-up|crash|"
     "newest|ignore-remove|bad-prefetch|unseeded|stall-init|stall-admit|stall-evict|stall-destroy|"
     "stall-refit|leak"},
    {"gate", MPAGER_PARAM_INTEGER, "-1", "A socket's descriptor", -1, 65535, NULL},
    {NULL}};

struct unruly {
  struct mpager_host* host;
  uint64_t clock;
  mpager_page removed;
};

static int is_fault(const struct mpager_host* host, const char* name) {
  return strcmp(host->params[kFault].text, name) == 0;
}

static void stall_if(int condition) {
  if (condition) {
    for (;;) {
      pause();
    }
  }
}

static void* init(struct mpager_host* host) {
  stall_if(is_fault(host, "stall-init"));
  struct unruly* self = is_fault(host, "no-init") ? NULL : malloc(sizeof *self);
  if (self != NULL) {
    *self = (struct unruly){.host = host, .removed = MPAGER_NO_PAGE};
  }
  return self;
}

static void destroy(void* state) {
  stall_if(is_fault(((struct unruly*)state)->host, "stall-destroy"));
  if (!is_fault(((struct unruly*)state)->host, "leak")) {
    free(state);
  }
}

static void stamp(void* state, const struct mpager_requests* requests) {
  struct unruly* self = state;
  struct mpager_host* host = self->host;
  stall_if(is_fault(host, "stall-admit"));
  for (uint32_t i = 0; i < requests->count; ++i) {
    ((uint64_t*)host->page_data)[requests->pages[i]] = ++self->clock;
  }
  if (host->params[kGate].integer >= 0 || is_fault(host, "stall-refit")) {
    host->request_refit(host);
  }
}

static mpager_page pop(struct mpager_host* host, int newest) {
  uint64_t* stamps = host->page_data;
  mpager_page best = MPAGER_NO_PAGE;
  for (mpager_page page = 0; page < host->page_limit; ++page) {
    if (stamps[page] != 0 && (best == MPAGER_NO_PAGE || (stamps[page] > stamps[best]) == newest)) {
      best = page;
    }
  }
  stamps[best] = 0;
  return best;
}

static uint32_t evict(void* state, const struct mpager_eviction* ask, mpager_page* victims) {
  struct unruly* self = state;
  struct mpager_host* host = self->host;
  stall_if(is_fault(host, "stall-evict"));
  if (is_fault(host, "crash")) {
    raise(SIGSEGV);
  }
  if (is_fault(host, "give-up")) {
    host->fail(host, "it is tired");
  }
  const int newest = is_fault(host, "newest") || (is_fault(host, "unseeded") && lrand48() % 2);
  for (uint32_t i = 0; i < ask->wanted; ++i) {
    victims[i] = i > 0 && is_fault(host, "same-victim") ? victims[0] : pop(host, newest);
  }
  if (is_fault(host, "unknown-victim")) {
    victims[0] = host->page_limit;
  }
  if (is_fault(host, "ignore-remove") && self->removed != MPAGER_NO_PAGE) {
    victims[0] = self->removed;
  }
  for (mpager_page page = 0; is_fault(host, "absent-victim") && page < host->page_limit; ++page) {
    victims[0] = host->page_flags[page] & MPAGER_PAGE_RESIDENT ? victims[0] : page;
  }
  return is_fault(host, "no-victim") ? 0 : is_fault(host, "too-many") ? ask->room + 1 : ask->wanted;
}

static void forget(void* state, mpager_page page) { ((struct unruly*)state)->removed = page; }

static uint32_t prefetch(void* state, mpager_page* pages, uint32_t room) {
  struct mpager_host* host = ((struct unruly*)state)->host;
  if (room == 0 || !is_fault(host, "bad-prefetch")) {
    return 0;
  }
  pages[0] = host->page_limit;
  return 1;
}

struct table {
  int gate;
  int stalls;
  int answer;
};

static void* snapshot(void* state) {
  const struct unruly* self = state;
  struct table* table = malloc(sizeof *table);
  if (table != NULL) {
    *table = (struct table){.gate = (int)self->host->params[kGate].integer,
                            .stalls = is_fault(self->host, "stall-refit")};
  }
  return table;
}

static long thread_cpu_ms(void) {
  struct timespec used;
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
  return used.tv_sec * 1000 + used.tv_nsec / 1000000;
}

static void* refit(void* taken) {
  struct table* table = taken;
  stall_if(table->stalls);
  unsigned char answer = 0;
  if (write(table->gate, &answer, 1) == 1 && read(table->gate, &answer, 1) == 1) {
    const long start = thread_cpu_ms();
    while (thread_cpu_ms() - start < answer) {
    }
    table->answer = answer;
    return table;
  }
  free(table);
  return NULL;
}

static void report(void* state) {
  struct mpager_host* host = ((struct unruly*)state)->host;
  const struct table* table = host->table;
  host->report_number(host, "answer", table != NULL ? (double)table->answer : 0);
  host->report_number(host, "resident", host->resident);
  host->report_number(host, "capacity", (double)host->capacity);
}

#ifndef UNRULY_NAME
#define UNRULY_NAME "unruly"
#endif
#ifndef UNRULY_ABI
#define UNRULY_ABI MPAGER_POLICY_ABI
#endif

static const struct mpager_policy unruly = {.abi = UNRULY_ABI,
                                            .size = sizeof(struct mpager_policy),
                                            .name = UNRULY_NAME,
                                            .summary = "LRU that misbehaves on demand",
                                            .page_bytes = sizeof(uint64_t),
                                            .params = params,
                                            .init = init,
                                            .destroy = destroy,
                                            .admit = stamp,
                                            .evict = evict,
                                            .remove = forget,
                                            .access = stamp,
                                            .prefetch = prefetch,
                                            .report = report,
                                            .snapshot = snapshot,
                                            .refit = refit,
                                            .free_table = free};
MPAGER_POLICY(unruly);
