/* A complete policy. A hand circles over the pages, and each hit buys a page one more chance to
 * survive it. docs/writing-a-policy.md builds this file step by step. */
#include <mpager/policy.h>
#include <stdlib.h>

struct state {
  struct mpager_host* host;
  mpager_page hand;
};

static void* init(struct mpager_host* host) {
  struct state* self = calloc(1, sizeof *self);
  if (self != NULL) {
    self->host = host;
  }
  return self;
}

/* Serves as both admit and access. */
static void reward(void* state, const struct mpager_requests* requests) {
  const struct mpager_host* host = ((struct state*)state)->host;
  uint8_t* chances = host->page_data;
  for (uint32_t i = 0; i < requests->count; ++i) {
    if (chances[requests->pages[i]] < host->params[0].integer) {
      ++chances[requests->pages[i]];
    }
  }
}

/* One victim is enough: a host that wants more asks again. */
static uint32_t evict(void* state, const struct mpager_eviction* ask, mpager_page* victims) {
  (void)ask;
  struct state* self = state;
  uint8_t* chances = self->host->page_data;
  for (;;) {
    self->hand = (self->hand + 1) % self->host->page_limit;
    if (chances[self->hand] > 0) {
      --chances[self->hand];
    } else if (self->host->page_flags[self->hand] & MPAGER_PAGE_RESIDENT) {
      victims[0] = self->hand;
      return 1;
    }
  }
}

/* The host zeroes a removed page's record, and there is nothing else to forget. */
static void forget(void* state, mpager_page page) { (void)state, (void)page; }

static const struct mpager_param params[] = {
    {"most", MPAGER_PARAM_INTEGER, "3", "Chances that a page can save up", 1, 255, NULL}, {NULL}};

static const struct mpager_policy table = {
    .abi = MPAGER_POLICY_ABI,
    .size = sizeof(struct mpager_policy),
    .name = "chances",
    .summary = "A clock in which each hit buys a lap",
    .page_bytes = sizeof(uint8_t),
    .params = params,
    .init = init,
    .destroy = free,
    .admit = reward,
    .access = reward,
    .evict = evict,
    .remove = forget,
};
MPAGER_POLICY(table);
