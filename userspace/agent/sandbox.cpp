// The agent's own seccomp filter.
#include <linux/capability.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include <csignal>
#include <initializer_list>

#include "userspace/agent/agent.hpp"
#include "userspace/os/arch/machine.hpp"
#include "userspace/os/uffd/kernel_abi.hpp"

namespace mpager::agent {
namespace {

// Half of an argument, and the value that it must have.
struct Word {
  uint32_t offset;
  uint32_t value;
};

Word lower(uint32_t argument, uint64_t value) {
  return {static_cast<uint32_t>(offsetof(seccomp_data, args)) + 8 * argument,
          static_cast<uint32_t>(value)};
}

Word upper(uint32_t argument, uint64_t value) {
  return {lower(argument, 0).offset + 4, static_cast<uint32_t>(value >> 32)};
}

class Filter {
 public:
  Filter() {
    add(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, arch));
    add(BPF_JMP | BPF_JEQ, arch::kAuditArch, 1);
    add(BPF_RET, kRefusal);
  }

  void answer(long call, std::initializer_list<Word> words, uint32_t verdict = SECCOMP_RET_ALLOW) {
    auto left = static_cast<uint8_t>(2 * words.size() + 1);
    add(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr));
    add(BPF_JMP | BPF_JEQ, call, 0, left);
    for (const Word& word : words) {
      add(BPF_LD | BPF_W | BPF_ABS, word.offset);
      add(BPF_JMP | BPF_JEQ, word.value, 0, left -= 2);
    }
    add(BPF_RET, verdict);
  }

  bool install(uint32_t otherwise) {
    add(BPF_RET, otherwise);
    const sock_fprog program{count_, code_};
    return sys(SYS_seccomp, SECCOMP_SET_MODE_FILTER, kAgentFilterFlags, &program) == 0;
  }

  static constexpr uint32_t kRefusal = SECCOMP_RET_ERRNO | EPERM;

 private:
  void add(uint16_t code, uint32_t constant, uint8_t if_true = 0, uint8_t if_false = 0) {
    code_[count_++] = {code, if_true, if_false, constant};
  }

  sock_filter code_[192];
  uint16_t count_ = 0;
};

}  // namespace

bool enter_sandbox(const Agent& agent) {
  const uint64_t staging = staging_of(agent);
  Filter filter;
  for (const unsigned long request :
       {kernel::kMoveIoctl, UFFDIO_WRITEPROTECT, UFFDIO_REGISTER, UFFDIO_UNREGISTER}) {
    filter.answer(SYS_ioctl, {lower(1, request)});
  }
  for (const int advice : {MADV_DONTNEED, MADV_COLD, MADV_POPULATE_WRITE}) {
    filter.answer(SYS_madvise, {lower(2, advice)});
  }
  for (const long operation : {FUTEX_WAIT, FUTEX_WAKE}) {
    filter.answer(SYS_futex, {lower(1, operation)});
  }
  // It can open nothing, so these reach only what it holds.
  for (const long call :
       {SYS_munlock, SYS_pread64, SYS_write, SYS_poll, SYS_set_tid_address, SYS_exit,
        SYS_exit_group, SYS_seccomp, SYS_clock_gettime, SYS_getrusage, SYS_mbind}) {
    filter.answer(call, {});
  }
  filter.answer(SYS_mprotect,
                {lower(0, staging), upper(0, staging), lower(1, kStagingBytes), upper(1, 0)});
  filter.answer(SYS_sched_setaffinity, {lower(0, 0)});
  filter.answer(SYS_pidfd_send_signal, {lower(0, agent.program), lower(1, SIGKILL)});
  filter.answer(SYS_clone, {lower(0, kWatcherFlags)});
  if (agent.cpu_seconds != RLIM_INFINITY) {
    filter.answer(SYS_clone, {lower(0, kSuccessorFlags)});
  }

  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
  const __user_cap_data_struct none[2] = {};
  sys(SYS_capset, &header, none);
  return sys(SYS_prctl, PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && filter.install(Filter::kRefusal);
}

void forbid_executable_staging() {
  Filter filter;
  filter.answer(SYS_mprotect, {}, Filter::kRefusal);
  filter.install(SECCOMP_RET_ALLOW);
}

}  // namespace mpager::agent
