// A program is managed whichever kind started it, and however.
#include "tests/userspace/kinds/specimens.hpp"

namespace mpager::testing {
namespace {

// Each kind starts the next by that action, and the last checks its heap.
CommandLine chain_of(const Kinds& kinds, const std::string& action) {
  CommandLine command;
  for (const std::string& kind : kinds) {
    command = command + CommandLine{specimen(kind), action};
  }
  command.back() = "check";
  return command;
}

Kinds there_and_back() {
  const Kinds there = built_kinds();
  return there + Kinds(there.rbegin() + 1, there.rend());
}

TEST_CASE("run kinds: exec from each kind to each") {
  const Kinds kinds = built_kinds();
  for (size_t first = 0; first < kinds.size(); ++first) {
    Kinds links{kinds[first], kinds[first]};
    for (size_t other = first + 1; other < kinds.size(); ++other) {
      links = links + Kinds{kinds[other], kinds[first]};
    }
    SUBCASE(kinds[first].c_str()) { check_heaps_are_paged(chain_of(links, "exec"), links.size()); }
  }
}

TEST_CASE("run kinds: exec with an empty environment") {
  const Kinds links = there_and_back();
  check_heaps_are_paged(chain_of(links, "bare-exec"), links.size());
}

TEST_CASE("run kinds: exec by a thread that is not the first") {
  const Kinds links = there_and_back();
  check_heaps_are_paged(chain_of(links, "thread-exec"), links.size());
}

TEST_CASE("run kinds: exec after two that failed") {
  const Kinds links = built_kinds() + Kinds{"dynamic-glibc"};
  check_heaps_are_paged(chain_of(links, "second-exec"), 2 * links.size() - 1);
}

TEST_CASE("run kinds: posix_spawn and vfork") {
  const Kinds links = there_and_back();
  for (const char* action : {"spawn", "vfork"}) {
    SUBCASE(action) { check_heaps_are_paged(chain_of(links, action), links.size(), links.size()); }
  }
}

TEST_CASE("run kinds: as a script's interpreter") {
  for_each_specimen([](const std::string& program) {
    const ScratchDir folder;
    const std::string script = folder / "script";
    write_file(script, "#!" + program + " check\n");
    std::filesystem::permissions(script, std::filesystem::perms{0755});
    check_heaps_are_paged({script}, 1);
    check_heaps_are_paged({program, "exec", script}, 2);
  });
}

}  // namespace
}  // namespace mpager::testing
