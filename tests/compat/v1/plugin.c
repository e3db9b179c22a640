/* FIFO, by way of every hook: it hosts the built-in policy, and checks what it is handed. */
#include <mpager/policy.h>
#include <stdlib.h>
#include <string.h>

struct state {
  struct mpager_host* host;
  struct mpager_inner* fifo;
  uint64_t admitted;
  uint64_t hits;
  uint64_t adopted; /* the value of `admitted` that came back through refit */
};

static void expect(struct mpager_host* host, int holds, const char* otherwise) {
  if (!holds) {
    host->fail(host, otherwise);
  }
}

static void* init(struct mpager_host* host) {
  const struct mpager_value* params = host->params;
  expect(host, MPAGER_HAS(struct mpager_host, host, report_number), "the host is too short");
  expect(host,
         params[0].integer >= 1 && params[1].real == 0.5 && params[2].integer == 1 &&
             strcmp(params[3].text, "fifo") == 0,
         "the parameters are wrong");
  const struct mpager_inner_options options = {
      .size = sizeof options, .spec = params[3].text, .capacity = host->capacity};
  struct mpager_inner* fifo = host->open_inner(host, &options);
  struct state* self = fifo == NULL ? NULL : calloc(1, sizeof *self);
  if (self != NULL) {
    self->host = host;
    self->fifo = fifo;
  }
  return self;
}

static void destroy(void* state) {
  struct state* self = state;
  self->fifo->close(self->fifo);
  free(self);
}

static void admit(void* state, const struct mpager_requests* misses) {
  struct state* self = state;
  struct mpager_host* host = self->host;
  for (uint32_t i = 0; i < misses->count; ++i) {
    const mpager_page page = misses->pages[i];
    expect(host, page < host->page_limit && (host->page_flags[page] & MPAGER_PAGE_RESIDENT),
           "an admitted page is not resident");
    ((uint64_t*)host->page_data)[page] = ++self->admitted;
    if (self->admitted % (uint64_t)host->params[0].integer == 0) {
      host->request_refit(host);
    }
  }
  self->fifo->admit(self->fifo, misses);
}

static void hit(void* state, const struct mpager_requests* hits) {
  struct state* self = state;
  self->hits += hits->count;
  self->fifo->access(self->fifo, hits);
}

static void park(void* state, const mpager_page* pages, uint32_t count) {
  struct mpager_inner* fifo = ((struct state*)state)->fifo;
  fifo->park(fifo, pages, count);
}

static uint32_t evict(void* state, const struct mpager_eviction* ask, mpager_page* victims) {
  struct state* self = state;
  expect(self->host, ask->wanted >= 1 && ask->wanted <= ask->room, "the demand is wrong");
  const uint32_t count = self->fifo->evict(self->fifo, ask, victims);
  for (uint32_t i = 0; i < count; ++i) {
    expect(self->host, ((uint64_t*)self->host->page_data)[victims[i]] != 0, "a record is lost");
  }
  return count;
}

static void restore(void* state, mpager_page page) {
  struct mpager_inner* fifo = ((struct state*)state)->fifo;
  fifo->restore(fifo, page);
}

static void forget(void* state, mpager_page page) {
  struct mpager_inner* fifo = ((struct state*)state)->fifo;
  fifo->remove(fifo, page);
}

static void resize(void* state) {
  struct state* self = state;
  self->fifo->resize(self->fifo, self->host->capacity);
}

static uint32_t prefetch(void* state, mpager_page* pages, uint32_t room) {
  (void)state, (void)pages, (void)room;
  return 0;
}

static void report(void* state) {
  struct state* self = state;
  self->host->report_text(self->host, "inner", self->host->params[3].text);
  self->host->report_number(self->host, "hits", (double)self->hits);
  self->host->report_number(self->host, "adopted", (double)self->adopted);
}

static void* snapshot(void* state) {
  uint64_t* copy = malloc(sizeof *copy);
  if (copy != NULL) {
    *copy = ((struct state*)state)->admitted;
  }
  return copy;
}

static void* refit(void* copy) { return copy; }

static void adopt(void* state) {
  struct state* self = state;
  self->adopted = *(const uint64_t*)self->host->table;
}

static const struct mpager_param params[] = {
    {"every", MPAGER_PARAM_INTEGER, "100", "Misses between refits", 1, 1e6, NULL},
    {"half", MPAGER_PARAM_REAL, "0.5", "Must stay as it is", 0.5, 0.5, NULL},
    {"second", MPAGER_PARAM_CHOICE, "b", "Must stay as it is", 0, 0, "a|b"},
    {"inner", MPAGER_PARAM_TEXT, "fifo", "Must stay as it is", 0, 0, NULL},
    {NULL}};

static const struct mpager_policy table = {
    .abi = MPAGER_POLICY_ABI,
    .size = sizeof(struct mpager_policy),
    .name = "version-1",
    .summary = "FIFO, by way of every hook",
    .page_bytes = sizeof(uint64_t),
    .params = params,
    .init = init,
    .destroy = destroy,
    .admit = admit,
    .evict = evict,
    .remove = forget,
    .access = hit,
    .park = park,
    .restore = restore,
    .resize = resize,
    .prefetch = prefetch,
    .report = report,
    .snapshot = snapshot,
    .refit = refit,
    .free_table = free,
    .adopt = adopt,
};
MPAGER_POLICY(table);
