#include "userspace/os/uffd/userfault.hpp"

#include <sys/inotify.h>
#include <sys/socket.h>

#include <array>
#include <future>

#include "tests/support/testing.hpp"

namespace mpager {
namespace {

// Stand-ins: inotify refuses RWF_NOWAIT, as a forked child's userfaultfd does, and sockets take it.
TEST_CASE("userfault: one descriptor that refuses RWF_NOWAIT makes no other block") {
  std::array<uffd_msg, 1> buffer{};
  const Userfault refusing{UniqueFd(::inotify_init1(IN_NONBLOCK | IN_CLOEXEC))};
  CHECK(refusing.read(buffer).empty());

  std::array<int, 2> ends{};
  REQUIRE(::socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) == 0);
  const Userfault blocking{UniqueFd(ends[0])};
  UniqueFd other_end(ends[1]);
  const std::future<void> reading = std::async(std::launch::async, [&] { blocking.read(buffer); });
  CHECK(reading.wait_for(std::chrono::seconds(20)) == std::future_status::ready);
  other_end.reset();  // which ends a read that did block
}

}  // namespace
}  // namespace mpager
