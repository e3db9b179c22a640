// Usage: sandboxes prctl|syscall|tsync|assembly CASE
// The program confines itself with seccomp, in the way that the first word names. Its filters allow
// only the calls that it makes itself.
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include <cstddef>
#include <latch>
#include <thread>
#include <vector>

#include "tests/workloads/raw_call.hpp"
#include "tests/workloads/residency.hpp"

namespace workload {
namespace {

using Calls = std::initializer_list<uint32_t>;

// dprintf makes the last three.
constexpr Calls kBasicCalls{SYS_mmap,       SYS_munmap, SYS_brk,   SYS_mincore,   SYS_write,
                            SYS_exit_group, SYS_lseek,  SYS_fstat, SYS_newfstatat};

std::string_view installer;

void enter_seccomp(unsigned mode, const sock_fprog* program) {
  const unsigned operation =
      mode == SECCOMP_MODE_STRICT ? SECCOMP_SET_MODE_STRICT : SECCOMP_SET_MODE_FILTER;
  require(::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0, "give up new privileges");
  long result = -1;
  if (installer == "prctl") {
    result = ::prctl(PR_SET_SECCOMP, mode, program, 0, 0);
  } else if (installer == "syscall") {
    result = ::syscall(SYS_seccomp, operation, 0, program);
  } else if (installer == "tsync") {
    result = ::syscall(SYS_seccomp, operation, SECCOMP_FILTER_FLAG_TSYNC, program);
  } else if (installer == "assembly") {
    result = raw_call(SYS_seccomp, operation, 0, program);
  }
  require(result == 0, "enter seccomp");
}

void allow_only(Calls further_calls, uint32_t otherwise = SECCOMP_RET_KILL_PROCESS) {
  std::vector<sock_filter> rules{BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr))};
  for (const Calls calls : {kBasicCalls, further_calls}) {
    for (const uint32_t call : calls) {
      rules.push_back(BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1));
      rules.push_back(BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW));
    }
  }
  rules.push_back(BPF_STMT(BPF_RET | BPF_K, otherwise));
  const sock_fprog program{static_cast<unsigned short>(rules.size()), rules.data()};
  enter_seccomp(SECCOMP_MODE_FILTER, &program);
}

void work_under(uint32_t otherwise) {
  const Pages earlier = Pages::filled(1);
  allow_only({}, otherwise);
  use_large_heap();
  rewrite_within_budget(earlier, 1, 2);
}

void keep_refusing() {
  work_under(SECCOMP_RET_ERRNO | EPERM);
  const Pages page = Pages::map(1);
  require(::madvise(page.data(), page.bytes(), MADV_DONTNEED) != 0 && errno == EPERM &&
              ::mprotect(page.data(), page.bytes(), PROT_READ) != 0 && errno == EPERM,
          "the filter is as strong as it was written");
}

void work_beside_thread() {
  std::latch started(1);
  std::latch confined(1);
  const std::jthread other([&] {
    started.count_down();
    confined.wait();
    use_large_heap();
  });
  started.wait();
  allow_only({SYS_futex, SYS_sched_yield, SYS_madvise, SYS_mprotect, SYS_rt_sigprocmask, SYS_exit});
  confined.count_down();
  use_large_heap();
}

void free_lazily() {
  const Pages pages = Pages::filled(1);
  allow_only({SYS_madvise});
  const Pages freed = pages.slice(0, 2 * kQuarter);
  freed.advise(MADV_FREE);
  for (size_t page = 0; page < kQuarter; ++page) {
    require(freed.page(page).holds(1) || freed.page(page).holds(kZeros), "old contents or zeros");
  }
  freed.fill(2);
  crowd_out();
  expect_mostly_evicted(pages);
  freed.expect(2);
  pages.slice(2 * kQuarter, 2 * kQuarter).expect(1);
}

// Only read, write and the plain exit call are left.
void work_in_strict_mode() {
  constexpr std::string_view kVerified = "verified\n";
  const Pages pages = Pages::map();
  pages.quarter(0).fill(1);
  enter_seccomp(SECCOMP_MODE_STRICT, nullptr);
  bool is_right = pages.quarter(0).holds(1);
  pages.fill(2);
  is_right =
      is_right && pages.holds(2) && ::write(STDOUT_FILENO, kVerified.data(), kVerified.size()) > 0;
  ::syscall(SYS_exit, is_right ? 0 : kFailureStatus);
}

void hold_large_heap() {
  const Pages pages = Pages::filled(3, 2 * kRegionPages);
  hold_until_input_ends();
  pages.expect(3);
}

void fork_under_filter() {
  const Pages pages = evicted(1);
  allow_only({SYS_clone, SYS_set_robust_list, SYS_rt_sigprocmask, SYS_wait4, SYS_read});
  await_success(start_child([&] {
    pages.expect(1);
    pages.fill(2);
    hold_large_heap();
    pages.expect(2);
  }));
  pages.expect(1);
}

void exec_under_filter() {
  evicted(1);
  allow_only({SYS_execve, SYS_access, SYS_openat, SYS_read, SYS_pread64, SYS_close, SYS_mprotect,
              SYS_arch_prctl, SYS_set_tid_address, SYS_set_robust_list, SYS_rseq, SYS_prlimit64,
              SYS_getrandom, SYS_futex});
  ::execl("/proc/self/exe", "sandboxes", "none", "after-exec", nullptr);
  require(false, "exec");
}

void start_beside_confined_thread() {
  std::jthread([] { allow_only({SYS_madvise, SYS_rt_sigprocmask, SYS_exit}); }).join();
  await_success(start_child(use_large_heap));
  ::execl("/proc/self/exe", "sandboxes", "none", "heap", nullptr);
  require(false, "exec");
}

void give_up_root() {
  constexpr uid_t kNobody = 65534;
  require(::getuid() != 0 || (::setresgid(kNobody, kNobody, kNobody) == 0 &&
                              ::setresuid(kNobody, kNobody, kNobody) == 0),
          "give up root");
}

// As sshd confines the child that talks to the network.
void fork_then_filter() {
  const Pages pages = Pages::filled(1);
  await_success(start_child([&] {
    give_up_root();
    for (const auto resource : {RLIMIT_NOFILE, RLIMIT_NPROC}) {
      const rlimit nothing{};
      require(::setrlimit(resource, &nothing) == 0, "setrlimit");
    }
    allow_only({});
    use_large_heap();
    rewrite_within_budget(pages, 1, 2);
  }));
  pages.expect(1);
}

// The tests look at the agent meanwhile.
void hold_confined() {
  allow_only({SYS_read});
  use_large_heap();
  hold_until_input_ends();
}

void hold_without_root() {
  give_up_root();
  use_large_heap();
  hold_until_input_ends();
}

}  // namespace
}  // namespace workload

int main(int argc, char** argv) {
  using namespace workload;
  if (argc > 1) {
    installer = argv[1];
    argv[1] = argv[0];
    --argc;
    ++argv;
  }
  return run_case(argc, argv,
                  {{"kill", [] { work_under(SECCOMP_RET_KILL_PROCESS); }},
                   {"refuse", keep_refusing},
                   {"threads", work_beside_thread},
                   {"free", free_lazily},
                   {"strict-mode", work_in_strict_mode},
                   {"fork", fork_under_filter},
                   {"exec", exec_under_filter},
                   {"after-exec", hold_large_heap},
                   {"heap", use_large_heap},
                   {"other-thread", start_beside_confined_thread},
                   {"fork-then-filter", fork_then_filter},
                   {"hold-confined", hold_confined},
                   {"hold-without-root", hold_without_root}});
}
