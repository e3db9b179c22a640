// Memory behaves as it does natively, while most of it is evicted. See tests/workloads.
#include "tests/userspace/run/checks.hpp"

namespace mpager::testing {
namespace {

using namespace std::chrono_literals;

struct Expected {
  uint64_t programs = 1;  // one for each fork and each exec that comes under the pager
  // Pages that are locked, private copies of a file's, or in a process whose agent is not running
  // cannot be evicted.
  uint64_t kept_bytes = 2 * kMiB;
};

void check_command(const CommandLine& command, const char* budget, const Expected& expected) {
  check_verified(run(command));
  NEEDS_PAGING();
  PagedProcess paged({"--memory", budget}, command);
  check_verified(paged->finish(60s));
  const Stats stats = paged.stats();
  check_really_paged(stats);
  INFO(stats.json());
  CHECK(stats["processes_managed"] >= expected.programs);
  CHECK(stats["unevictable_bytes"] <= expected.kept_bytes);
  CHECK(stats["unmanaged_bytes"] <= expected.kept_bytes);
}

void check_case(const std::string& program, const std::string& name,
                const Expected& expected = {}) {
  check_command({workload(program), name}, "4M", expected);
}

// For races, which need not read back any page that was evicted.
void check_right(const std::string& program, const std::string& name) {
  CAPTURE(name);
  const CommandLine command{workload(program), name};
  check_verified(run(command));
  NEEDS_PAGING();
  PagedProcess paged({"--memory", "4M", "--no-direct"}, command);
  check_verified(paged->finish(60s));
  CHECK(paged.stats()["evictions"] > 0);
}

TEST_CASE("run mappings: pages read back clean are saved again once they change") {
  check_case("mappings", "rewrite");
}
TEST_CASE("run mappings: munmap forgets evicted pages") { check_case("mappings", "munmap"); }
TEST_CASE("run mappings: MAP_FIXED over the middle of an evicted range") {
  check_case("mappings", "map-fixed");
}
TEST_CASE("run mappings: SHM_REMAP over evicted pages") { check_case("mappings", "shm-remap"); }
TEST_CASE("run mappings: guard pages") { check_case("mappings", "guard"); }
TEST_CASE("run mappings: guard pages outlast mremap and fork") {
  check_case("mappings", "inherited-guards");
}
TEST_CASE("run mappings: 5,000 regions come and go") { check_case("mappings", "many-regions"); }
TEST_CASE("run mappings: mremap shrinks, grows and moves") {
  check_case("mappings", "mremap-resize");
}
TEST_CASE("run mappings: mremap onto evicted pages") { check_case("mappings", "mremap-fixed"); }
TEST_CASE("run mappings: mremap that shrinks leaves its target's neighbour alone") {
  check_case("mappings", "mremap-fixed-shrinking");
  check_case("mappings", "mremap-dontunmap-munmap");
}
TEST_CASE("run mappings: MREMAP_DONTUNMAP") { check_case("mappings", "mremap-dontunmap"); }
TEST_CASE("run mappings: raw mmap, mremap, madvise and munmap") {
  check_case("mappings", "raw-calls");
}
TEST_CASE("run mappings: memory from syscall()") { check_case("mappings", "syscall"); }
TEST_CASE("run mappings: MADV_DONTNEED") { check_case("mappings", "dontneed"); }
TEST_CASE("run mappings: MADV_FREE") { check_case("mappings", "free"); }
TEST_CASE("run mappings: advice that keeps the contents") { check_case("mappings", "advice"); }
TEST_CASE("run mappings: brk") { check_case("mappings", "brk"); }
TEST_CASE("run mappings: realloc and calloc") { check_case("mappings", "realloc"); }
TEST_CASE("run mappings: mprotect") { check_case("mappings", "mprotect"); }
TEST_CASE("run mappings: a reservation of 512 GiB, opened in pieces") {
  check_case("mappings", "reserve");
}
TEST_CASE("run mappings: mlock and mlockall") {
  check_case("mappings", "mlock", {.kept_bytes = 20 * kMiB});
}

TEST_CASE("run processes: fork keeps parent and child apart") {
  check_case("processes", "fork", {.programs = 2});
}
TEST_CASE("run processes: five generations") {
  check_case("processes", "generations", {.programs = 5});
}
TEST_CASE("run processes: 200 children, some killed in mid-fault") {
  check_case("processes", "many-children", {.programs = 151});
}
TEST_CASE("run processes: fork beside a writing thread") {
  check_case("processes", "fork-beside-writer", {.programs = 9});
}
TEST_CASE("run processes: a child of syscall(), _Fork or clone has an agent at once") {
  for (const char* name : {"syscall-clone", "_Fork", "clone"}) {
    CAPTURE(name);
    check_case("processes", name, {.programs = 2});
  }
}
TEST_CASE("run processes: vfork") { check_case("processes", "vfork", {.programs = 2}); }
TEST_CASE("run processes: MADV_WIPEONFORK") {
  check_case("processes", "wipeonfork", {.programs = 3});
}
TEST_CASE("run processes: MADV_DONTFORK") { check_case("processes", "dontfork", {.programs = 2}); }
TEST_CASE("run processes: advice about fork ends with its mapping") {
  check_case("processes", "stale-advice", {.programs = 3});
}
TEST_CASE("run processes: advice about fork grows with its mapping") {
  check_case("processes", "grown-advice", {.programs = 5});
}
TEST_CASE("run processes: a child of clone() ends by returning") {
  check_case("processes", "clone-returns", {.programs = 2});
}
TEST_CASE("run processes: exec") { check_case("processes", "exec", {.programs = 2}); }
TEST_CASE("run processes: exec with an empty environment") {
  check_case("processes", "exec-without-environment", {.programs = 2});
}
TEST_CASE("run processes: exec with 10,000 other variables") {
  check_case("processes", "exec-with-crowded-environment", {.programs = 2});
}
TEST_CASE("run processes: fexecve") { check_case("processes", "fexecve", {.programs = 2}); }
TEST_CASE("run processes: posix_spawn") { check_case("processes", "spawn", {.programs = 3}); }
TEST_CASE("run processes: SIGSTOP and SIGCONT") {
  check_case("processes", "stop", {.kept_bytes = 6 * kMiB});
}
TEST_CASE("run processes: setuid and unshare") {
  check_case("processes", "setuid", {.programs = 2});
}
TEST_CASE("run processes: closing every descriptor") {
  check_case("processes", "close-all", {.programs = 2});
}

TEST_CASE("run raw forks: a child inherits what the kernel would give it") {
  for (const char* name : {"rewrite", "leave-out", "wipe", "wipe-and-fork", "wipe-and-clone",
                           "keep", "advise-afterwards", "grow-around-advice"}) {
    CAPTURE(name);
    check_case("raw_forks", name, {.kept_bytes = 20 * kMiB});
  }
}
TEST_CASE("run raw forks: advice in a process whose memory map the pager may not open") {
  NEEDS_PAGING();
  const PublicCopy copy;
  const auto run_as_nobody = [&](const char* name) {
    return run({copy / "mpager", "run", "--quiet", "--memory", "4M", "--user", "nobody", "--",
                copy / "raw_forks", name});
  };
  check_verified(run_as_nobody("wipe-in-secret"));
  check_verified(run_as_nobody("all-raw-in-secret"));
}
TEST_CASE("run raw forks: races with moves and advice") {
  check_right("raw_forks", "map-beside-moves");
  check_right("raw_forks", "read-beside-moves");
  check_right("raw_forks", "wipe-and-take-back");
  check_right("raw_forks", "advise-beside-eviction");
  check_right("raw_forks", "raw-advise-beside-eviction");
}

TEST_CASE("run threads: each on pages of its own") { check_case("threads", "own-pages"); }
TEST_CASE("run threads: all on the same pages") { check_case("threads", "same-pages"); }
TEST_CASE("run threads: MADV_DONTNEED beside faults") { check_case("threads", "dontneed-race"); }
TEST_CASE("run threads: MADV_DONTNEED beside many reads, at the least budget") {
  check_command({workload("threads"), "dontneed-storm"}, "1M", {});
}
TEST_CASE("run threads: mremap and munmap at once") { check_case("threads", "mremap-race"); }
TEST_CASE("run threads: the same through syscall()") {
  check_case("threads", "syscall-mremap-race");
}
TEST_CASE("run threads: the same with raw calls") { check_right("threads", "raw-mremap-race"); }
TEST_CASE("run threads: a medley of forks and changes") {
  check_case("threads", "medley", {.programs = 50});
}
TEST_CASE("run threads: blocks pass between arenas") { check_case("threads", "malloc"); }
TEST_CASE("run threads: waiting on an evicted lock") { check_case("threads", "futex"); }
TEST_CASE("run threads: signal handlers that fault") { check_case("threads", "signals"); }
TEST_CASE("run threads: the main thread exits first") { check_case("threads", "main-exits-first"); }
TEST_CASE("run threads: joining a thread whose stack the program gave it") {
  // With restartable sequences the kernel touches the thread's record at every switch.
  check_command({"env", "GLIBC_TUNABLES=glibc.pthread.rseq=0", workload("threads"), "own-stack"},
                "4M", {});
}
TEST_CASE("run threads: the last thread makes the raw exit call") {
  NEEDS_PAGING();
  PagedProcess paged({"--memory", "4M"}, {workload("threads"), "raw-exit"});
  check_verified(paged->finish(30s));
}
TEST_CASE("run threads: exit in mid-fault") { check_case("threads", "exit-in-mid-fault"); }

TEST_CASE("run system calls: read and write") { check_case("system_calls", "file"); }
TEST_CASE("run system calls: O_DIRECT transfers larger than the budget") {
  check_case("system_calls", "direct", {.kept_bytes = 20 * kMiB});
}
TEST_CASE("run system calls: O_DIRECT reads beside faults") {
  check_case("system_calls", "direct-race", {.kept_bytes = 20 * kMiB});
}
TEST_CASE("run system calls: a pipe") { check_case("system_calls", "pipe"); }
TEST_CASE("run system calls: a socket pair") { check_case("system_calls", "socket"); }
TEST_CASE("run system calls: paths and results") { check_case("system_calls", "arguments"); }
TEST_CASE("run system calls: a private file mapping") {
  check_case("system_calls", "file-mapping", {.kept_bytes = 20 * kMiB});
}

// It is unmanaged until the pager finds it.
const Expected kAdopted{.programs = 2, .kept_bytes = 20 * kMiB};

TEST_CASE("run hidden memory: a raw mmap") { check_case("hidden_memory", "raw-mmap", kAdopted); }
TEST_CASE("run hidden memory: an mmap in assembly is managed from its first page") {
  check_case("hidden_memory", "inline-mmap");
}
TEST_CASE("run hidden memory: a raw mmap after a long sleep") {
  check_case("hidden_memory", "raw-mmap-after-rest", kAdopted);
}
TEST_CASE("run hidden memory: a static array from dlopen") {
  check_case("hidden_memory", "dlopen");
}
TEST_CASE("run hidden memory: transparent huge pages") {
  check_case("hidden_memory", "huge-pages", kAdopted);
}
TEST_CASE("run hidden memory: evicted code runs") { check_case("hidden_memory", "code"); }
TEST_CASE("run hidden memory: a registered io_uring buffer") {
  check_case("hidden_memory", "io-uring");
}
TEST_CASE("run hidden memory: a robust mutex sees its owner die") {
  check_case("hidden_memory", "robust-mutex");
}

void check_allocator(const std::string& name) {
  const std::string library = "/usr/lib/x86_64-linux-gnu/" + name;
  SKIP_UNLESS(std::filesystem::exists(library), name + " is not installed");
  const CommandLine start{"env", "LD_PRELOAD=" + library};
  check_command(start + CommandLine{workload("threads"), "malloc"}, "4M", {});
  check_command(start + CommandLine{workload("mappings"), "realloc"}, "4M", {});
  check_command(start + CommandLine{workload("processes"), "fork-beside-writer"}, "4M", {});
}

TEST_CASE("run allocators: jemalloc") { check_allocator("libjemalloc.so.2"); }
TEST_CASE("run allocators: mimalloc") { check_allocator("libmimalloc.so"); }

TEST_CASE("run allocators: AddressSanitizer") {
  const ScratchDir folder;
  const char* const source = R"(
    #include <stdio.h>
    #include <stdlib.h>
    #include <sys/mman.h>
    int main(void) {
      enum { kCount = 2 << 20 };
      volatile long* words = mmap(0, 8 * kCount, 3, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
      volatile long* block = malloc(8 * kCount);
      for (long i = 0; i < kCount; ++i) words[i] = block[i] = i;
      for (long i = 0; i < kCount; ++i) if (words[i] != i || block[i] != i) return 1;
      free((void*)block);
      return puts("verified") < 0;
    })";
  const std::string program = folder / "sanitized";
  SKIP_UNLESS(run({"cc", "-fsanitize=address", "-xc", "-", "-o", program}, source).status == 0 &&
                  run({program}).status == 0,
              "AddressSanitizer does not work here");
  NEEDS_PAGING();
  const Outcome outcome = run(under_pager({"--quiet", "--memory", "8M", "--no-direct"}, {program}));
  CHECK_MESSAGE(outcome.status == 0, outcome.err);
  CHECK(outcome.out == "verified\n");
}

TEST_CASE("run mappings: copies across page boundaries at the least budget") {
  check_command({workload("mappings"), "straddle"}, "1M", {});
}

TEST_CASE("run processes: a child outlives its parent") {
  check_command({"sh", "-c", R"("$0" orphan | cat)", workload("processes")}, "4M", {});
}

TEST_CASE("run processes: a daemon outlives the command") {
  NEEDS_PAGING();
  const SteadyWorkload steady;
  const ScratchDir folder;
  const char* const start_daemon =
      R"(setsid "$@" >"$0" 2>&1 & until test -s "$0"; do sleep 0.05; done)";
  PagedProcess paged({"--memory", "4M"},
                     CommandLine{"sh", "-c", start_daemon, folder / "log"} + steady.command(16, 0));
  CHECK(paged->finish(60s).status == 0);
  CHECK(paged.stats()["evictions"] > 0);
  steady.release();
  CHECK(eventually([&] { return read_file(folder / "log") != "ready\n"; }));
  CHECK(read_file(folder / "log") == "ready\nverified\n");
}

TEST_CASE("run threads: every live policy keeps the data") {
  NEEDS_PAGING();
  for (const std::string& policy : live_policies()) {
    CAPTURE(policy);
    PagedProcess paged({"--memory", "11M", "--store", "file", "--no-direct", "--policy", policy},
                       {workload("threads"), "own-pages"});
    check_verified(paged->finish(60s));
    check_really_paged(paged.stats());
  }
}

}  // namespace
}  // namespace mpager::testing
