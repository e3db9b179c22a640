// Usage: restricted no-userfaultfd|no-io-uring|old-kernel COMMAND...
// Runs a command under a seccomp filter that answers as a container or an old kernel would.
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <cstddef>
#include <vector>

#include "tests/workloads/workload.hpp"

namespace {

using Filter = std::vector<sock_filter>;

constexpr sock_filter kLoadCall = BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr));

void refuse_call(Filter& filter, uint32_t call, uint32_t error) {
  filter.insert(filter.end(), {kLoadCall, BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
                               BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error)});
}

void refuse_ioctl(Filter& filter, uint32_t request, uint32_t error) {
  filter.insert(filter.end(), {kLoadCall, BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_ioctl, 0, 3),
                               BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, args[1])),
                               BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, request, 0, 1),
                               BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error)});
}

}  // namespace

int main(int argc, char** argv) {
  using workload::require;
  const std::string_view restriction = argc > 2 ? argv[1] : "";
  Filter filter;
  if (restriction == "no-userfaultfd") {
    refuse_call(filter, SYS_userfaultfd, EPERM);
    // A container has no /dev/userfaultfd either, so the device's one request fails too.
    refuse_ioctl(filter, _IO(UFFDIO, 0), EPERM);
  } else if (restriction == "no-io-uring") {
    refuse_call(filter, SYS_io_uring_setup, EPERM);
  } else {
    require(restriction == "old-kernel", "usage: restricted RESTRICTION COMMAND...");
    // This is the answer to a request for a feature that the kernel does not know.
    refuse_ioctl(filter, UFFDIO_API, EINVAL);
  }
  filter.push_back(BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW));
  const sock_fprog program{static_cast<unsigned short>(filter.size()), filter.data()};
  require(::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
              ::prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0,
          "install a seccomp filter");
  ::execvp(argv[2], argv + 2);
  require(false, "exec");
}
