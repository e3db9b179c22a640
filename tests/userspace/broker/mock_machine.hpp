#pragma once

#include <unistd.h>

#include <optional>

#include "tests/userspace/run/checks.hpp"

#define NEEDS_MOCK_MACHINE()                                                                     \
  NEEDS_PAGING();                                                                                \
  SKIP_UNLESS(::geteuid() == 0 && ::mpager::testing::run({"unshare", "-m", "true"}).status == 0, \
              "this needs root, and mount namespaces")
#define NEEDS_SUDO()    \
  NEEDS_MOCK_MACHINE(); \
  SKIP_UNLESS(::mpager::testing::is_installed("sudo"), "sudo is not installed")
#define NEEDS_BROKER_SERVICE()                                            \
  NEEDS_MOCK_MACHINE();                                                   \
  SKIP_UNLESS(::mpager::testing::is_installed("systemd-socket-activate"), \
              "systemd is not installed")

namespace mpager::testing {

// Users, sudoers, /run and a /usr/local with mpager in it, which only this test's commands see.
// ann and bob are in the group mpager, and cyd is not. Each has the password "sesame".
class MockMachine {
 public:
  static constexpr uid_t kAnn = 61001;
  static constexpr gid_t kGroup = 61000;

  MockMachine();

  // Prefixes for a command, which starts in a folder that all may write to.
  CommandLine as_root() const;
  CommandLine as(const std::string& user) const;

  // The real place of a path such as "etc/group", "run", "usr/local/bin" or "work".
  std::string operator/(const std::string& path) const { return root_ / path; }

  void set_sudoers(const std::string& rules) const;
  // As systemd would, with the unit's capabilities.
  void start_service();
  void stop_service();
  pid_t service() const { return service_.value().pid(); }
  std::string socket() const;

 private:
  ScratchDir root_;
  std::optional<Process> service_;
};

}  // namespace mpager::testing
