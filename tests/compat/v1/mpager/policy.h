/* The mpager plugin ABI. A policy is one table of hooks, and this header is all that it needs:
 *
 *     cc -shared -fPIC mine.c -o mine.so
 *
 * The same table runs in the pager and in the simulator; either is "the host".
 *
 * Lifecycle
 *
 *     init
 *       admit      pages became resident            (a miss)
 *       access     resident pages were requested    (a hit)
 *       park       the host began to watch pages
 *       evict      choose victims; they stop being resident as they are returned
 *       restore    a victim could not be evicted and is resident again
 *       remove     a page is gone for good
 *       resize     the capacity changed
 *       snapshot -> refit (on a worker) -> adopt -> free_table
 *     destroy
 *
 * Rules
 *   - The hooks of one instance run one at a time, so a policy needs no locks. Only refit and
 *     free_table may run beside them. Instances run side by side: keep no mutable globals.
 *   - Pointers handed to a hook, and host->page_data, page_flags and table, hold for that call.
 *   - Take time and randomness from the host, so that a simulation repeats exactly.
 *   - A policy that fails, returns no victim or returns one that is not resident is ejected.
 *   - A struct that starts with `size` grows only at its end. Test for a field that is newer than
 *     the oldest host you support with MPAGER_HAS.
 */
#ifndef MPAGER_POLICY_H
#define MPAGER_POLICY_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A host loads plugins built for its own version or any earlier one. */
#define MPAGER_POLICY_ABI 1

#define MPAGER_HAS(type, record, field) \
  ((record)->size >= offsetof(type, field) + sizeof((record)->field))

/* A small dense id, below host->page_limit. It outlives eviction, and is reused after remove. */
typedef uint32_t mpager_page;

#define MPAGER_NO_PAGE UINT32_MAX
#define MPAGER_NEVER UINT64_MAX

/* Bits of host->page_flags[page]. They change just before admit, access, park and restore, and
 * just after evict and remove. */
enum mpager_page_flag {
  MPAGER_PAGE_RESIDENT = 1,
  /* Not evictable for now. Returning it is legal but wasted: it comes back through restore. */
  MPAGER_PAGE_HELD = 2,
  /* Evictable, but its hits are invisible until it is parked, so it may be in use. Never set when
   * the host sees every request. */
  MPAGER_PAGE_MAPPED = 4
};

enum mpager_request_flag {
  /* No touch was seen: the host keeps these pages mapped because they were hot before. */
  MPAGER_REQUEST_ASSUMED = 1,
  /* No touch was seen: these pages were read ahead. Their first access is their first use. */
  MPAGER_REQUEST_PREFETCHED = 2,
  /* Not requests: the resident set, oldest first, told to a policy that joins a running host. */
  MPAGER_REQUEST_REPLAYED = 4
};

/* Consecutive requests. Each optional column has `count` entries, or is NULL if unknown. */
struct mpager_requests {
  uint32_t size;
  uint32_t count;
  const mpager_page* pages;
  /* pages[i] is request number time + i. A batch with flags does not advance the time. */
  uint64_t time;
  uint32_t flags;
  const uint64_t* next_use; /* time of the page's next request, or MPAGER_NEVER */
  const uint64_t* units;    /* share of the capacity that the page takes; NULL means 1 */
  const double* cost;       /* price of missing it; NULL means 1 */
  const uint32_t* owner;    /* dense number of the requesting process; NULL means 0 */
};

/* A demand for victims. The simulator makes one at each miss. The pager asks ahead of need, in
 * batches, and does not know the incoming page. */
struct mpager_eviction {
  uint32_t size;
  uint32_t wanted;  /* at least 1, at most host->resident; a host given fewer asks again */
  uint32_t room;    /* entries in the victim array: at least `wanted`, for policies that flush */
  mpager_page last; /* the latest request that was served, or MPAGER_NO_PAGE */
  mpager_page incoming;                  /* the page that is admitted next, or MPAGER_NO_PAGE */
  uint64_t time;                         /* number of the next request */
  const struct mpager_requests* request; /* the request for `incoming`, or NULL */
};

/* A Markov chain that the user supplied. Page ids are then its state numbers. */
struct mpager_chain {
  uint32_t size;
  uint32_t states;
  const double* transitions; /* row-major, states x states */
};

/* An access graph that the user supplied. Page ids are then its node numbers. The edges that leave
 * node i end at targets[first_edge[i]] up to, but not including, targets[first_edge[i + 1]]. */
struct mpager_graph {
  uint32_t size;
  uint32_t nodes;
  const uint32_t* first_edge;
  const mpager_page* targets;
};

enum mpager_param_type {
  MPAGER_PARAM_INTEGER = 1,
  MPAGER_PARAM_REAL = 2,
  MPAGER_PARAM_CHOICE = 3,
  MPAGER_PARAM_TEXT = 4
};

/* A `key=value` of the policy's SPEC. The host parses and checks it. */
struct mpager_param {
  const char* name;
  uint32_t type;
  const char* default_value; /* as a user would type it */
  const char* help;
  double min, max;     /* inclusive bounds of a number; both 0 for none */
  const char* choices; /* "page|gap" */
};

struct mpager_value {
  int64_t integer; /* an integer, or the position of a choice */
  double real;     /* an integer or a real */
  const char* text;
};

/* Another policy, hosted on behalf of this one, which plays the pager's part towards it. The caller
 * picks its page ids and keeps them dense. The host checks its victims and runs its refits; if it
 * fails, so does its owner. */
struct mpager_inner {
  uint32_t size;
  uint32_t resident;
  void (*admit)(struct mpager_inner*, const struct mpager_requests*);
  void (*access)(struct mpager_inner*, const struct mpager_requests*);
  void (*park)(struct mpager_inner*, const mpager_page* pages, uint32_t count);
  uint32_t (*evict)(struct mpager_inner*, const struct mpager_eviction*, mpager_page* victims);
  void (*restore)(struct mpager_inner*, mpager_page);
  void (*remove)(struct mpager_inner*, mpager_page);
  void (*resize)(struct mpager_inner*, uint64_t capacity);
  int (*is_resident)(const struct mpager_inner*, mpager_page);
  void (*close)(struct mpager_inner*);
};

struct mpager_inner_options {
  uint32_t size;
  const char* spec;
  uint64_t capacity;
  /* NULL if the inner policy shares its owner's ids, and with them the HELD and MAPPED flags.
   * Otherwise it translates one of the inner policy's ids to its owner's. */
  mpager_page (*outer_page)(void* context, mpager_page inner_page);
  void* context;
};

enum mpager_host_flag {
  MPAGER_HOST_LIVE = 1,   /* a pager: victims are chosen ahead, and refits take real time */
  MPAGER_HOST_PARKING = 2 /* hits are seen on parked pages only */
};

/* What the host offers one instance. It lives from init to destroy, and is for hooks only: refit
 * and free_table must not touch it. */
struct mpager_host {
  uint32_t size;
  uint32_t flags;
  uint64_t capacity;   /* pages that fit. A pager may briefly hold more, and evict with fewer. */
  uint32_t resident;   /* pages with MPAGER_PAGE_RESIDENT */
  uint32_t page_limit; /* only grows */
  const uint8_t* page_flags;
  /* page_limit records of policy->page_bytes each, zero at first and again after remove. */
  void* page_data;
  const void* table;                 /* the latest result of refit, or NULL */
  const struct mpager_value* params; /* in the order of policy->params */
  const struct mpager_chain* chain;  /* or NULL */
  const struct mpager_graph* graph;  /* or NULL */

  uint64_t (*random)(struct mpager_host*);
  /* Neighbours in memory, or in a trace's ids, have neighbouring numbers. It can change when the
   * program moves its memory. */
  uint64_t (*page_number)(struct mpager_host*, mpager_page);
  /* The page of request number `time`, or MPAGER_NO_PAGE past the end. Needs MPAGER_NEEDS_FUTURE.
   */
  mpager_page (*page_at)(struct mpager_host*, uint64_t time);
  /* Asks for snapshot and refit. The simulator runs them when the current hook returns; the pager
   * when its share of CPU allows. */
  void (*request_refit)(struct mpager_host*);
  /* Gives up, with a reason for the user. After the current hook only destroy is called. */
  void (*fail)(struct mpager_host*, const char* reason);
  /* Returns NULL after failing the caller. Whatever is still open is closed after destroy. */
  struct mpager_inner* (*open_inner)(struct mpager_host*, const struct mpager_inner_options*);
  /* For the report hook: add an entry to the statistics. */
  void (*report_text)(struct mpager_host*, const char* key, const char* value);
  void (*report_number)(struct mpager_host*, const char* key, double value);
};

enum mpager_policy_flag {
  MPAGER_NEEDS_FUTURE = 1,  /* reads next_use or page_at, so it runs in the simulator only */
  MPAGER_NEEDS_CHAIN = 2,   /* cannot work without host->chain */
  MPAGER_SIMULATOR_ONLY = 4 /* too slow for a pager; the summary says why */
};

struct mpager_policy {
  uint32_t abi;  /* MPAGER_POLICY_ABI */
  uint32_t size; /* sizeof(struct mpager_policy) */
  const char* name;
  const char* summary;
  uint32_t flags;
  uint32_t page_bytes;               /* size of one record of host->page_data */
  const struct mpager_param* params; /* NULL, or ended by an entry without a name */

  /* Required. init returns the `state` of the other hooks, or NULL if it failed. */
  void* (*init)(struct mpager_host* host);
  void (*destroy)(void* state);
  void (*admit)(void* state, const struct mpager_requests* misses);
  /* Writes distinct resident pages to `victims`, best first, and returns how many. */
  uint32_t (*evict)(void* state, const struct mpager_eviction* ask, mpager_page* victims);
  /* Forget the page, whether it is resident, only remembered, or one that was never admitted. */
  void (*remove)(void* state, mpager_page page);

  /* Optional. Without access a policy ignores hits, and the pager spends nothing on seeing them. */
  void (*access)(void* state, const struct mpager_requests* hits);
  void (*park)(void* state, const mpager_page* pages, uint32_t count);
  /* Without restore the page is admitted again, as MPAGER_REQUEST_REPLAYED. */
  void (*restore)(void* state, mpager_page page);
  void (*resize)(void* state);
  /* After admit: writes up to `room` known pages that are worth reading now; returns how many. */
  uint32_t (*prefetch)(void* state, mpager_page* pages, uint32_t room);
  void (*report)(void* state);

  /* Optional; snapshot, refit and free_table come together. snapshot copies what refit needs, or
   * returns NULL to skip this round. refit runs once for each snapshot, on a worker, possibly after
   * destroy. It frees the snapshot and returns an immutable table, or NULL to keep the old one. */
  void* (*snapshot)(void* state);
  void* (*refit)(void* snapshot);
  void (*free_table)(void* table);
  void (*adopt)(void* state); /* host->table has just changed */
};

/* The one symbol that a plugin exports. */
const struct mpager_policy* mpager_policy_entry(void);

/* Ends a policy's file: MPAGER_POLICY(my_table); */
#ifdef MPAGER_BUILTIN
#define MPAGER_POLICY(table)                                                                 \
  __attribute__((used, section("mpager_policies"))) static const struct mpager_policy* const \
      mpager_builtin_##table = &(table)
#else
#define MPAGER_POLICY(table)                                                                     \
  __attribute__((visibility("default"))) const struct mpager_policy* mpager_policy_entry(void) { \
    return &(table);                                                                             \
  }                                                                                              \
  struct mpager_policy
#endif

#ifdef __cplusplus
}
#endif

#endif
