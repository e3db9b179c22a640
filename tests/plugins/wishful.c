/* A clock without chances, and with a prefetch hook. */
#include <mpager/policy.h>
#include <stdlib.h>

struct state {
  struct mpager_host* host;
  mpager_page hand;
  mpager_page missed;
};

static void* init(struct mpager_host* host) {
  struct state* self = calloc(1, sizeof *self);
  if (self != NULL) {
    self->host = host;
  }
  return self;
}

static void admit(void* state, const struct mpager_requests* requests) {
  if (requests->flags == 0) {
    ((struct state*)state)->missed = requests->pages[requests->count - 1];
  }
}

static uint32_t evict(void* state, const struct mpager_eviction* ask, mpager_page* victims) {
  (void)ask;
  struct state* self = state;
  do {
    self->hand = (self->hand + 1) % self->host->page_limit;
  } while (!(self->host->page_flags[self->hand] & MPAGER_PAGE_RESIDENT));
  victims[0] = self->hand;
  return 1;
}

static void forget(void* state, mpager_page page) { (void)state, (void)page; }

static uint32_t prefetch(void* state, mpager_page* pages, uint32_t room) {
  const struct state* self = state;
  (void)room;
  pages[0] = (self->missed + self->host->page_limit / 2) % self->host->page_limit;
  return 1;
}

static const struct mpager_policy table = {
    .abi = MPAGER_POLICY_ABI,
    .size = sizeof(struct mpager_policy),
    .name = "wishful",
    .summary = "After each miss, wishes for the page half way round",
    .init = init,
    .destroy = free,
    .admit = admit,
    .evict = evict,
    .remove = forget,
    .prefetch = prefetch,
};
MPAGER_POLICY(table);
