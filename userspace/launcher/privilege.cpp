#include "userspace/launcher/privilege.hpp"

#include <fmt/format.h>
#include <sys/prctl.h>
#include <sys/utsname.h>

#include "common/base/error.hpp"
#include "userspace/broker/broker.hpp"
#include "userspace/broker/missing_step.hpp"
#include "userspace/os/uffd/reference_risk.hpp"
#include "userspace/os/uffd/swap_hazard.hpp"
#include "userspace/os/uffd/userfault.hpp"

namespace mpager {
namespace {

[[noreturn]] void refuse_for_old_kernel() {
  utsname system{};
  ::uname(&system);
  throw Error(fmt::format(
      "this kernel ({}) cannot move pages through userfaultfd; upgrade to Linux 6.8 or later",
      system.release));
}

// What no broker could mend, so that nobody types a password in vain.
void check_kernel_allows_userfault() {
  // This kind needs no privilege, so only a filter or the kernel's build can refuse it.
  if (const UniqueFd plain = Userfault::create_for_user_mode()) {
    if (Userfault::enable(plain.get(), kProcessFeatures & ~UFFD_FEATURE_EVENT_FORK) == EINVAL) {
      refuse_for_old_kernel();
    }
    return;
  }
  if (errno == EINVAL) {
    refuse_for_old_kernel();
  }
  if (errno == EMFILE || errno == ENFILE || errno == ENOMEM) {
    throw_errno("cannot set up userfaultfd");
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

Privilege::Privilege(Password password) : device_(Userfault::open_device()) {
  if (::getuid() != ::geteuid()) {
    throw Error("mpager must not be setuid, since it runs any program; remove that mode bit");
  }
  const bool needs_broker = probe() != 0;
  if (needs_broker) {
    check_kernel_allows_userfault();
  }
  for (const std::string& hazard : {swap_hazard(), reference_hazard()}) {
    if (!hazard.empty()) {
      throw Error(hazard);
    }
  }
  if (needs_broker) {
    find_broker(password);
    if (const int error = probe()) {
      throw_errno("cannot set up userfaultfd through the broker", error);
    }
  }
}

int Privilege::probe() const {
  const UniqueFd userfault = Userfault::create(device());
  return userfault ? enable(userfault.get()) : errno;
}

void Privilege::find_broker(Password password) {
  try {
    use(BrokerLink::to_service());
    return;
  } catch (const SystemError& error) {
    step_to_service_ = missing_step(error);
  }
  if (::geteuid() == 0) {
    throw Error(
        "root lacks the privilege CAP_SYS_PTRACE here, which userfaultfd needs to follow forks; "
        "start the container with --cap-add SYS_PTRACE");
  }
  const auto explain = [&](const Error& error) {
    return fmt::format("paging a program needs mpager's broker, and {}. The missing step: {}",
                       error.what(), step_to_service_);
  };
  try {
    use(start_broker_through_sudo(password));
  } catch (const UnaskedRefusal& error) {
    throw UnaskedRefusal(explain(error));
  } catch (const Error& error) {
    throw Error(explain(error));
  }
}

void Privilege::use(BrokerLink broker) {
  device_ = broker.take_device();
  broker_ = std::move(broker);
}

int Privilege::enable(int userfault) const {
  return broker_ ? broker_->enable(userfault) : enable_if_userfault(userfault);
}

void Privilege::become(const User& user) {
  if (!device_) {
    throw Error(
        "a program that is not root gets its userfaultfd from /dev/userfaultfd, which is missing "
        "here; with Docker pass --device /dev/userfaultfd, or stay root with --user root");
  }
  if (!broker_) {
    auto [near, far] = MessageSocket::pair();
    start_broker_for(far);
    far.close();
    use(BrokerLink(std::move(near)));
  }
  switch_to(user);
}

}  // namespace mpager
