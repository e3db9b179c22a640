#include "userspace/os/proc/recent_file.hpp"

#include <optional>

#include "tests/support/testing.hpp"

namespace mpager {
namespace {

TEST_CASE("recent file: two stay open, and none outlives its process") {
  const auto open = [] { return std::make_shared<int>(); };
  RecentFile<int> first;
  RecentFile<int> second;
  std::optional<RecentFile<int>> third(std::in_place);
  first.get(open);
  second.get(open);
  const std::weak_ptr<const int> thirds_file = third->get(open);
  CHECK(first.if_open() == nullptr);
  CHECK(third->get(open) == thirds_file.lock());

  third.reset();
  CHECK(thirds_file.expired());
  first.get(open);
  CHECK(first.if_open() != nullptr);
  CHECK(second.if_open() != nullptr);
}

}  // namespace
}  // namespace mpager
