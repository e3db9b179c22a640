/* What a test and the injector share, through the file that $MPAGER_FAULT_PLAN names. */
#ifndef MPAGER_TESTS_FAULTS_PLAN_H
#define MPAGER_TESTS_FAULTS_PLAN_H

#include <stdint.h>

enum fault_kind {
  FAULT_NONE,
  FAULT_READ_ERROR,    /* EIO */
  FAULT_WRITE_ERROR,   /* EIO */
  FAULT_DISK_FULL,     /* ENOSPC */
  FAULT_SYNC_ERROR,    /* EIO from fdatasync */
  FAULT_SHORT,         /* half of a page is transferred */
  FAULT_INTERRUPTED,   /* EINTR */
  FAULT_DELAY,         /* a transfer starts late */
  FAULT_HELD_READ,     /* a read waits until the FIFO beside the plan, PLAN.gate, is written */
  FAULT_DAMAGED_WRITE, /* one bit is stored wrongly */
  FAULT_LOST_WRITE,    /* it reports success, and the slot keeps its old contents */
  FAULT_REFUSED_COPY,  /* EAGAIN from UFFDIO_COPY */
  FAULT_SHORT_COPY,    /* it installs only the first of several pages */
  FAULT_BEATEN_COPY,   /* EEXIST, since the first page has just been installed */
  FAULT_NO_MEMORY      /* from malloc and its kin, or from mmap */
};

/* Of the calls that `kind` applies to, the first `after` succeed and the next `count` suffer. */
struct fault_plan {
  uint64_t kind;
  uint64_t after;
  uint64_t count;
  uint64_t seen;
  uint64_t injected_in_calls;
  uint64_t injected_in_rings;
  uint64_t nocow_files; /* those that btrfs would write in place from then on */
};

#endif
