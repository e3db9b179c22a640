#include "userspace/os/uffd/swap_hazard.hpp"

#include "tests/support/files.hpp"
#include "tests/support/testing.hpp"

namespace mpager {
namespace {

TEST_CASE("swap hazard: kernels that lack either fix") {
  for (const std::string release :
       {"6.8", "6.8.0-60-generic", "6.11.0-1015-aws", "6.12-amd64", "6.12.9+bpo-amd64", "6.12.20",
        "6.12.36+deb13-amd64", "6.12.0-55.9.1.el10_0.x86_64", "6.13.0-rc1", "6.13.12",
        "6.14.0-33-generic", "6.14.0-1005-aws", "6.15.4-arch2-1"}) {
    CAPTURE(release);
    CHECK(moves_race_with_swap(release));
  }
}

TEST_CASE("swap hazard: kernels that are fixed, or cannot move pages") {
  for (const std::string release :
       {"", "5.15.0-100-generic", "6.1.0-37-amd64", "6.7.12", "6.12.37", "6.12.100+deb12-amd64",
        "6.14.0-34-generic", "6.15.5-200.fc42.x86_64", "6.16-amd64", "6.17.0-5-generic", "7.0.0"}) {
    CAPTURE(release);
    CHECK_FALSE(moves_race_with_swap(release));
  }
}

TEST_CASE("swap hazard: a cgroup or any of its ancestors can forbid swap") {
  const testing::ScratchDir root;
  std::filesystem::create_directories(root / "slice/scope");
  const auto forbids = [&](std::string_view membership) {
    return cgroup_forbids_swap(membership, root.path());
  };
  CHECK_FALSE(forbids("0::/slice/scope\n"));

  testing::write_file(root / "slice/memory.swap.max", "max\n");
  testing::write_file(root / "slice/scope/memory.swap.max", "4096\n");
  CHECK_FALSE(forbids("0::/slice/scope\n"));

  testing::write_file(root / "slice/memory.swap.max", "0\n");
  CHECK(forbids("0::/slice\n"));
  CHECK(forbids("1:name=systemd:/\n0::/slice/scope\n"));
  CHECK_FALSE(forbids("0::/\n"));
  CHECK_FALSE(forbids("4:memory:/slice\n"));

  // In a container, the root is the container's own cgroup.
  testing::write_file(root / "memory.swap.max", "0\n");
  CHECK(forbids("0::/\n"));
  CHECK_FALSE(forbids("0::/../other\n"));
  CHECK_FALSE(forbids(""));
}

}  // namespace
}  // namespace mpager
