#include "tests/userspace/broker/mock_machine.hpp"

#include <fmt/format.h>
#include <sys/stat.h>

#include "userspace/os/uffd/broker_link.hpp"

namespace mpager::testing {
namespace {

namespace fs = std::filesystem;

constexpr const char* kHashOfSesame = "$5$mock$8BXhzaGuBaUuz4JnbaqtgXWEml4xrl.mQYDbG36Mz4/";
constexpr const char* kEnterMachine = R"(
  for path in etc/passwd etc/shadow etc/group etc/sudoers run usr/local \
      etc/systemd/system usr/lib/systemd/system; do
    [ ! -e "/$path" ] || mount -n --bind "$0/$path" "/$path"
  done
  cd "$0/work"
  exec env -i PATH=/usr/local/bin:/usr/bin:/bin LD_LIBRARY_PATH=/usr/local/lib "$@")";

}  // namespace

MockMachine::MockMachine() {
  for (const char* folder : {"etc/systemd/system", "usr/lib/systemd/system", "usr/local/bin",
                             "usr/local/lib/mpager", "run", "work"}) {
    fs::create_directories(root_ / folder);
  }
  fs::copy(build_path("libmpager-shim.so"), root_ / "usr/local/lib/mpager");
  fs::copy(build_path("libmpager.so.1"), root_ / "usr/local/lib");
  for (const char* program : {"mpager", "tests/workloads/processes", "tests/workloads/steady",
                              "tests/workloads/regions/process"}) {
    fs::copy(build_path(program), root_ / "usr/local/bin");
  }

  std::string users = "root:x:0:0::/:/bin/sh\n";
  std::string passwords = "root:*:::::::\n";
  uid_t uid = kAnn;
  for (const char* name : {"ann", "bob", "cyd"}) {
    users += fmt::format("{0}:x:{1}:{1}::/:/bin/sh\n", name, uid);
    passwords += fmt::format("{}:{}:::::::\n", name, kHashOfSesame);
    fs::create_directories(root_ / fmt::format("run/user/{}", uid));
    REQUIRE(::chown((root_ / fmt::format("run/user/{}", uid)).c_str(), uid, uid) == 0);
    ++uid;
  }
  write_file(root_ / "etc/passwd", users);
  write_file(root_ / "etc/shadow", passwords);
  write_file(root_ / "etc/group", fmt::format("root:x:0:\nmpager:x:{}:ann,bob\n", kGroup));
  set_sudoers("");
  REQUIRE(run({"chmod", "-R", "u=rwX,go=rX", root_.path()}).status == 0);
  fs::permissions(root_ / "work", fs::perms{01777});
}

CommandLine MockMachine::as_root() const {
  return {"unshare", "--mount", "sh", "-ec", kEnterMachine, root_.path()};
}

CommandLine MockMachine::as(const std::string& user) const {
  const std::string gid = std::to_string(kAnn + (user.front() - 'a'));
  return as_root() + CommandLine{"setpriv", "--reuid=" + user, "--regid=" + gid, "--init-groups"};
}

void MockMachine::set_sudoers(const std::string& rules) const {
  write_file(root_ / "etc/sudoers",
             "Defaults use_pty, !fqdn, !lecture, !syslog, !mail_no_user\n" + rules + "\n");
}

std::string MockMachine::socket() const { return root_.path().string() + kBrokerAddress; }

void MockMachine::start_service() {
  service_.emplace(as_root() + CommandLine{"setpriv", "--bounding-set=-all,+sys_ptrace",
                                           "--no-new-privs", "systemd-socket-activate",
                                           "--seqpacket", "--inetd", "--listen", kBrokerAddress,
                                           "/usr/local/bin/mpager", "broker"});
  REQUIRE(eventually([&] { return static_cast<bool>(MessageSocket::connect(socket())); }));
  REQUIRE(::chown(socket().c_str(), 0, kGroup) == 0);
  REQUIRE(::chmod(socket().c_str(), 0660) == 0);
}

void MockMachine::stop_service() {
  service_.reset();
  fs::remove(socket());
}

}  // namespace mpager::testing
