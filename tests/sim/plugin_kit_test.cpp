#include <map>

#include "common/policy/registry.hpp"
#include "tests/common/engine/fake_pager.hpp"
#include "tests/support/process.hpp"
#include "tests/userspace/run/checks.hpp"

using namespace mpager;
using namespace mpager::testing;

namespace {

// The contents of the tutorial's code blocks that are marked with this language.
std::vector<std::string> tutorial_blocks(const std::string& language) {
  const std::string text = read_file(source_path("docs/writing-a-policy.md"));
  const std::string opening = "```" + language + "\n";
  std::vector<std::string> blocks;
  for (size_t at = text.find(opening); at != std::string::npos; at = text.find(opening, at)) {
    at += opening.size();
    blocks.push_back(text.substr(at, text.find("```", at) - at));
  }
  return blocks;
}

std::string tutorial_source() {
  std::string source;
  for (const std::string& block : tutorial_blocks("c")) {
    source += (source.empty() ? "" : "\n") + block;
  }
  return source;
}

// Runs the first of the tutorial's shell blocks, as a reader would, and returns their output.
std::string follow_tutorial(const ScratchDir& folder, size_t steps) {
  write_file(folder / "mine.c", tutorial_source());
  std::string script = "PATH=$1:$PATH MPAGER=$2; cd \"$3\"\n";
  for (size_t step = 0; step < steps; ++step) {
    script += tutorial_blocks("sh").at(step);
  }
  const Outcome outcome =
      run({"bash", "-euc", script, "-", build_path(""), source_path(""), folder.path()});
  REQUIRE_MESSAGE(outcome.status == 0, outcome.err);
  return outcome.out;
}

}  // namespace

TEST_CASE("check-policy: every built-in policy passes") {
  for (const PolicyHandle& policy : builtin_policies()) {
    const Outcome outcome = run_mpager({"check-policy", policy->name});
    CHECK_MESSAGE(outcome.status == 0, outcome.out, outcome.err);
    CHECK(contains(outcome.out, "skipped") == !is_live(*policy));
  }
}

TEST_CASE("check-policy: each violation is explained") {
  const std::map<std::string, std::string> explanations{
      {"no-init", "init returned NULL"},
      {"no-victim", "evict returned no victim"},
      {"unknown-victim", "which does not exist"},
      {"absent-victim", "which is not resident"},
      {"same-victim", "twice"},
      {"too-many", "with room for"},
      {"give-up", "it is tired"},
      {"crash", "crashed (Segmentation fault) in evict"},
      {"ignore-remove", "FAILED   forgets removed pages"},
      {"bad-prefetch", "prefetch returned an unknown page"},
      {"unseeded", "two runs with the same seed"},
      {"leak", "each instance leaks"},
      {"stall-destroy", "it stalled in destroy"}};
  for (const auto& explanation : explanations) {
    const Outcome outcome = run_mpager({"check-policy", unruly("fault=" + explanation.first)});
    CAPTURE(outcome.out);
    CHECK(outcome.status == 1);
    CHECK(contains(outcome.out, explanation.second));
    CHECK(contains(outcome.out, "The rule: "));
  }
  CHECK(run_mpager({"check-policy", unruly("fault=newest")}).status == 0);
  const Outcome refused = run_mpager({"check-policy", "./absent.so"});
  CHECK(refused.status == 2);
  CHECK(contains(refused.err, "No such file"));
}

TEST_CASE("tutorial: its code is the example") {
  const std::string example = read_file(source_path("plugin/example/chances.c"));
  CHECK(tutorial_source() == example.substr(example.find("#include")));
}

TEST_CASE("tutorial: its plugin builds, passes the check and runs in the simulator") {
  const ScratchDir folder;
  const std::string output = follow_tutorial(folder, 2);
  CHECK(contains(output, "keeps the contract"));
  for (const std::string& shown : tutorial_blocks("text")) {
    CHECK(contains(output, shown));
  }
}

TEST_CASE("tutorial: its plugin is swapped into a running program") {
  NEEDS_PAGING();
  const ScratchDir folder;
  const std::string output = follow_tutorial(folder, 3);
  const std::string after_simulation = output.substr(output.rfind("belady"));
  CHECK(contains(after_simulation, "mine.so"));
  CHECK_FALSE(contains(after_simulation, "ejected"));
  CHECK(contains(after_simulation, run({"sh", "-c", "seq 500000 | sort | cksum"}).out));
}
