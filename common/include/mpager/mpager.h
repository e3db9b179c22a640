/* libmpager: regions of memory that are paged within a budget.
 *
 * A pager has one budget, one policy and one store, which all its regions share. A region is
 * anonymous or backed by a file. Use its memory as any other, but leave its mapping alone: no
 * munmap, mremap, mprotect, madvise or mlock. The child of a fork gets SIGSEGV when it touches a
 * region, and -ECHILD from every call on its parent's pagers. A fault that the store or the file
 * cannot serve raises SIGBUS, as it would for a mapped file.
 *
 * The program may close any descriptor, and a pager's threads do not keep the process alive.
 *
 * If changes to a file are lost, in mpager_close or at exit, the file and the cause are printed on
 * standard error, and the process exits with status 125 in place of 0. A recording that
 * mpager_close cannot finish is printed too, and nothing else is.
 *
 * A call that returns int gives 0, or a negative errno and a sentence in mpager_error(). Calls are
 * thread-safe, but not for signal handlers. Offsets and sizes are in bytes, and need not be whole
 * pages unless that is said.
 *
 * A struct that starts with `size` grows only at its end. Set `size` to its sizeof. */
#ifndef MPAGER_MPAGER_H
#define MPAGER_MPAGER_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define MPAGER_API __attribute__((visibility("default")))

struct mpager_pager;
struct mpager_region;

/* Ways to take faults. Of those that the caller accepts and the system allows, a pager uses the
 * fastest: inline, then thread, then portable. */
enum mpager_fault_mode {
  /* Threads of the pager serve them through userfaultfd, so system calls on a region just work.
   * Needs Linux 6.8, and the group mpager, /dev/userfaultfd, CAP_SYS_PTRACE or `mpager run`. */
  MPAGER_FAULTS_THREAD = 1,
  /* The faulting thread serves them in a SIGBUS handler. Needs Linux 6.8, and no privilege. */
  MPAGER_FAULTS_INLINE = 2,
  /* The same with mprotect and SIGSEGV. Works without userfaultfd. */
  MPAGER_FAULTS_PORTABLE = 4,
  /* With the last two, a system call may fail with EFAULT on pages that are not pinned, and a
   * thread that blocks the signal is killed by its first fault. Other causes of the signal go to
   * the handler that was there when the pager was opened. One that is installed later must pass on
   * the signals that are not its own. */
  MPAGER_FAULTS_ANY = 7
};

enum mpager_store {
  MPAGER_STORE_FILE = 0,       /* an unlinked file */
  MPAGER_STORE_COMPRESSED = 1, /* LZ4 or zstd in RAM, inside the budget */
  MPAGER_STORE_TIERED = 2      /* that or the file, whichever costs less */
};

enum mpager_option_flag {
  MPAGER_NO_PREFETCH = 1, /* read nothing ahead, except for mpager_prefetch */
  MPAGER_NO_DIRECT = 2,   /* reach the store and mapped files through the page cache */
  MPAGER_CONTROL = 4      /* let `mpager ctl` and `mpager top` reach it, by pid or by name */
};

/* Zero is the default for everything after the budget. */
struct mpager_options {
  uint32_t size;
  uint32_t flags;          /* mpager_option_flag */
  uint64_t budget_bytes;   /* at least 1 MiB */
  uint32_t fault_modes;    /* the accepted mpager_fault_mode bits; by default thread alone */
  uint32_t store;          /* mpager_store, for anonymous regions */
  const char* store_dir;   /* by default $MPAGER_STORE_DIR, else /var/tmp */
  const char* policy;      /* a SPEC, as for `mpager run` */
  const char* name;        /* implies MPAGER_CONTROL */
  const char* record_path; /* a recording for `mpager sim`, whole after mpager_close */
  /* valkey://HOST:PORT[,HOST:PORT...] or redis://...: the servers take the file's place in
   * MPAGER_STORE_TIERED, whatever `store` says. */
  const char* store_url;
  const char* store_password; /* by default $MPAGER_STORE_PASSWORD */
};

/* Page counts are in 4 KiB pages. The names are those of `mpager run --stats`. */
struct mpager_stats {
  uint32_t size;
  uint32_t fault_mode; /* the one in use */
  uint64_t budget_bytes;
  uint64_t resident_bytes;
  uint64_t peak_resident_bytes;
  uint64_t managed_bytes;
  uint64_t pinned_bytes;
  uint64_t compressed_bytes; /* the part of resident_bytes that the store takes */
  uint64_t first_touch_faults;
  uint64_t soft_faults;
  uint64_t hard_faults;
  uint64_t evictions;
  uint64_t pages_read;
  uint64_t pages_written;
  uint64_t prefetched;
  uint64_t prefetch_used;
  uint64_t policy_swaps;
  uint64_t policy_fallbacks;
  uint64_t store_errors;
  uint64_t latency_p50_ns;
  uint64_t latency_p99_ns;
  uint64_t latency_p999_ns;
  /* Time spent serving faults, by stage, and by the policy on its own thread. */
  uint64_t read_ns;
  uint64_t install_ns;
  uint64_t reclaim_ns;
  uint64_t policy_cpu_ns;
};

enum mpager_file_flag {
  MPAGER_FILE_READ_ONLY = 1, /* a write to the region raises SIGSEGV */
  MPAGER_FILE_CREATE = 2     /* create the file, and extend it to cover the region, as needed */
};

/* Why this thread's last failed call failed. It holds until the next one does. Right after a failed
 * mpager_close, asking also takes the loss on; see there. */
MPAGER_API const char* mpager_error(void);

/* -ENOTSUP if none of the accepted modes is available. */
MPAGER_API int mpager_open(const struct mpager_options* options, struct mpager_pager** pager);
/* Unmaps the regions that are left. The pager is gone even after an error, which tells that changes
 * to a file, or part of the recording, were lost. If this thread's next call is mpager_error, the
 * program has taken the loss on, and its exit status is left alone. NULL is ignored. */
MPAGER_API int mpager_close(struct mpager_pager* pager);

/* After an error the old policy is still in charge. */
MPAGER_API int mpager_set_policy(struct mpager_pager* pager, const char* spec);
/* Returns once the new budget is kept. If writes fail meanwhile, it stays set but is not kept. */
MPAGER_API int mpager_set_budget(struct mpager_pager* pager, uint64_t bytes);
MPAGER_API int mpager_get_stats(struct mpager_pager* pager, struct mpager_stats* stats);
/* The object of `mpager run --stats`, which the caller frees with free(). */
MPAGER_API int mpager_get_stats_json(struct mpager_pager* pager, char** json);

/* Zeros, which take no memory until they are touched. */
MPAGER_API int mpager_map(struct mpager_pager* pager, size_t bytes, struct mpager_region** region);
/* `offset` is a multiple of 4096, and 0 `bytes` means up to the end of the file. Changes reach the
 * file when their pages are evicted, and at the latest on mpager_sync, mpager_unmap, exit() or
 * quick_exit(). A region does not see what others write to its part of the file meanwhile. */
MPAGER_API int mpager_map_file(struct mpager_pager* pager, const char* path, uint64_t offset,
                               size_t bytes, uint32_t flags, struct mpager_region** region);
/* Syncs first. If that fails the region stays mapped, so that nothing is lost. NULL is ignored. */
MPAGER_API int mpager_unmap(struct mpager_region* region);

/* It is aligned to 4096 bytes, and never moves. */
MPAGER_API void* mpager_region_data(const struct mpager_region* region);
MPAGER_API size_t mpager_region_size(const struct mpager_region* region);

/* Makes every earlier change to a file-backed region durable. After an error the changes are still
 * in memory, and the next sync tries again. For any region, it also lets pages that raised SIGBUS
 * be tried again. */
MPAGER_API int mpager_sync(struct mpager_region* region);

/* Brings the pages in and keeps them there, until each has been unpinned as often. Pinned pages
 * count in the budget: -ENOMEM if they would take more than half of it or, in the portable mode,
 * make more separate ranges than an eighth of vm.max_map_count. */
MPAGER_API int mpager_pin(struct mpager_region* region, size_t offset, size_t bytes);
MPAGER_API int mpager_unpin(struct mpager_region* region, size_t offset, size_t bytes);
/* Starts to read the range in, up to half of the budget. */
MPAGER_API int mpager_prefetch(struct mpager_region* region, size_t offset, size_t bytes);
/* Frees the pages that lie wholly in the range. Anonymous ones then read as zeros, and file-backed
 * ones keep their contents. -EBUSY if one is pinned. */
MPAGER_API int mpager_discard(struct mpager_region* region, size_t offset, size_t bytes);

#ifdef __cplusplus
}
#endif

#endif
