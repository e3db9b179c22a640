#include "userspace/launcher/privilege.hpp"

#include <fmt/format.h>
#include <grp.h>
#include <pwd.h>
#include <sys/prctl.h>
#include <sys/utsname.h>
#include <sys/wait.h>

#include <cstdlib>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "userspace/control/sudo.hpp"
#include "userspace/launcher/descriptors.hpp"
#include "userspace/os/uffd/reference_risk.hpp"
#include "userspace/os/uffd/swap_hazard.hpp"
#include "userspace/os/uffd/userfault.hpp"

namespace mpager {
namespace {

User look_up(const std::string& name) {
  const std::optional<uint32_t> id = parse_number<uint32_t>(name);
  if (const passwd* entry = id ? ::getpwuid(*id) : ::getpwnam(name.c_str())) {
    return {entry->pw_uid, entry->pw_gid, entry->pw_name, entry->pw_dir};
  }
  if (!id || *id == UINT32_MAX) {
    throw InputError("there is no user '" + printable(name) + "'; give --user a name or a number");
  }
  return {*id, *id};
}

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

int enable_checked(int fd) {
  return Userfault::is_userfault(fd) ? Userfault::enable(fd, kProcessFeatures) : EBADF;
}

[[noreturn]] void run_broker(const MessageSocket& socket) {
  ::setsid();
  ::prctl(PR_SET_NAME, "mpager-broker");
  close_all_but(socket.fd());
  for (UniqueFd userfault; socket.receive(&userfault);) {
    socket.send_record(enable_checked(userfault.get()));
    userfault.reset();
  }
  ::_exit(0);
}

}  // namespace

std::optional<User> choose_user(const std::string& name) {
  const std::string wanted = name.empty() ? sudo_invoker() : name;
  if (wanted.empty()) {
    return std::nullopt;
  }
  User user = look_up(wanted);
  if (user.uid == ::geteuid()) {
    return std::nullopt;
  }
  if (::geteuid() != 0) {
    throw InputError("only root can choose a --user; start mpager with sudo");
  }
  return user;
}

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

void Privilege::check_user(const User& user) const {
  if (!device_ && user.uid != 0) {
    throw Error(
        "a program that is not root gets its userfaultfd from /dev/userfaultfd, which is missing "
        "here; with Docker pass --device /dev/userfaultfd, or stay root with --user root");
  }
}

void Privilege::become(const User& user) {
  check_user(user);
  start_broker();
  const int groups_set =
      user.name.empty() ? ::setgroups(0, nullptr) : ::initgroups(user.name.c_str(), user.gid);
  if (groups_set != 0 || ::setresgid(user.gid, user.gid, user.gid) != 0 ||
      ::setresuid(user.uid, user.uid, user.uid) != 0) {
    throw_errno("cannot become user " + std::to_string(user.uid));
  }
  // Nothing of root's is left in this process, and it needs its own /proc.
  ::prctl(PR_SET_DUMPABLE, 1);
  if (!user.name.empty()) {
    ::setenv("HOME", user.home.c_str(), 1);
    ::setenv("USER", user.name.c_str(), 1);
    ::setenv("LOGNAME", user.name.c_str(), 1);
  }
}

int Privilege::enable(int userfault) const {
  if (!broker_) {
    return enable_checked(userfault);
  }
  if (userfault < 0) {
    return EBADF;
  }
  const std::optional<int> answer = broker_.send("enable", std::span(&userfault, 1))
                                        ? broker_.receive_record<int>()
                                        : std::nullopt;
  if (!answer) {
    throw Error("mpager's broker process was killed, so new processes cannot be paged");
  }
  return *answer;
}

// It is nobody's child, and ends when the last process of the run closes its socket.
void Privilege::start_broker() {
  auto [near, far] = MessageSocket::pair();
  const pid_t parent = ::fork();
  if (parent == 0) {
    if (::fork() == 0) {
      run_broker(far);
    }
    ::_exit(0);
  }
  if (parent < 0) {
    throw_errno("cannot start the broker");
  }
  ::waitpid(parent, nullptr, 0);
  broker_ = std::move(near);
}

}  // namespace mpager
