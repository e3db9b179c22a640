#include "userspace/launcher/privilege.hpp"

#include <fmt/format.h>
#include <sys/prctl.h>
#include <sys/utsname.h>

#include "common/base/error.hpp"
#include "userspace/os/uffd/reference_risk.hpp"
#include "userspace/os/uffd/swap_hazard.hpp"
#include "userspace/os/uffd/userfault.hpp"

namespace mpager {
namespace {

[[noreturn]] void refuse_for_privilege() {
  throw Error(
      ::geteuid() == 0
          ? "root lacks the privilege CAP_SYS_PTRACE here, which userfaultfd needs to follow "
            "forks; start the container with --cap-add SYS_PTRACE"
          : "paging a program needs the privilege CAP_SYS_PTRACE, for userfaultfd's fork events; "
            "start mpager with sudo, and the program will still run as you");
}

[[noreturn]] void refuse_for_old_kernel() {
  utsname system{};
  ::uname(&system);
  throw Error(fmt::format(
      "this kernel ({}) cannot move pages through userfaultfd; upgrade to Linux 6.8 or later",
      system.release));
}

[[noreturn]] void explain_missing_userfault() {
  // This kind needs no privilege, so only a filter or the kernel's build can refuse it.
  if (Userfault::create_for_user_mode()) {
    refuse_for_privilege();
  }
  if (errno == EINVAL) {
    refuse_for_old_kernel();
  }
  if (errno == ENOSYS && ::prctl(PR_GET_SECCOMP) <= 0) {
    throw Error(
        "this kernel has no userfaultfd; use one built with CONFIG_USERFAULTFD, 6.8 or later");
  }
  throw Error(
      "userfaultfd is blocked here, by a container or a seccomp filter; with Docker, pass "
      "--cap-add SYS_PTRACE --device /dev/userfaultfd, or --security-opt seccomp=unconfined");
}

}  // namespace

Privilege::Privilege() : device_(Userfault::open_device()) {
  if (::getuid() != ::geteuid()) {
    throw Error("mpager must not be setuid, since it runs any program; start it with sudo");
  }
  const UniqueFd probe = Userfault::create(device());
  if (!probe) {
    explain_missing_userfault();
  }
  const int error = Userfault::enable(probe.get(), kProcessFeatures);
  if (error == EPERM) {
    refuse_for_privilege();
  }
  if (error == EINVAL) {
    refuse_for_old_kernel();
  }
  if (error != 0) {
    throw_errno("cannot set up userfaultfd", error);
  }
  for (const std::string& hazard : {swap_hazard(), reference_hazard()}) {
    if (!hazard.empty()) {
      throw Error(hazard);
    }
  }
}

void Privilege::become(const User& user) {
  if (!device_ && user.uid != 0) {
    throw Error(
        "a program that is not root gets its userfaultfd from /dev/userfaultfd, which is missing "
        "here; with Docker pass --device /dev/userfaultfd, or stay root with --user root");
  }
  broker_.start();
  switch_to(user);
}

}  // namespace mpager
