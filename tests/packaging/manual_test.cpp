#include <algorithm>
#include <iterator>
#include <sstream>

#include "tests/packaging/installation.hpp"

using namespace mpager::testing;

namespace {

std::vector<std::string> words_of(const std::string& text) {
  std::istringstream stream(text);
  return {std::istream_iterator<std::string>(stream), {}};
}

// The words that follow "mpager" in the synopsis, up to its first argument.
CommandLine command_in(const std::string& page) {
  const std::string after = page.substr(page.find("SYNOPSIS"));
  const size_t start = after.find("mpager");
  CommandLine words = words_of(after.substr(start, after.find('\n', start) - start));
  words.erase(std::ranges::find_if(words, [](auto& word) { return std::islower(word[0]) == 0; }),
              words.end());
  words.erase(words.begin());
  std::erase_if(words, [](const std::string& word) { return contains(word, "|"); });
  return words;
}

std::string rendered(const std::string& path) {
  const Outcome outcome =
      run({"groff", "-man", "-Tascii", "-ww", "-rCHECKSTYLE=3", "-rLL=78n", "-P-cbou", path});
  CHECK_MESSAGE(outcome.err == "", path);
  return output_of(outcome);
}

}  // namespace

TEST_CASE("manual: every page renders without a warning, and has every option of its command") {
  SKIP_UNLESS(is_installed("groff"), "groff is not installed");
  const ScratchDir folder;
  output_of(run_mpager({"manual", folder.path(), "--date", "2026-01-01"}));
  REQUIRE(contents_of(folder.path()).contains("mpager-chain-gen.1"));
  for (const std::string& file : contents_of(folder.path())) {
    const std::string page = rendered(folder / file);
    std::istringstream help(output_of(run_mpager(command_in(page) + CommandLine{"--help"})));
    for (std::string line; std::getline(help, line);) {
      if (line.starts_with("  --") && !contains(line, "Internal: ")) {
        const std::string option = line.substr(2, line.find_first_of(" ,", 2) - 2);
        CHECK_MESSAGE(contains(page, "\n       " + option), file, " lacks ", option);
      }
    }
  }
  CHECK(contains(rendered(folder / "mpager-run.1"), "mpager run [OPTION...] -- COMMAND [ARG...]"));
  CHECK(contains(rendered(folder / "mpager.1"), "mpager-check-policy(1)"));
  CHECK(!contains(rendered(folder / "mpager.1"), "mpager-manual"));
  for (const std::string& policy : live_policies()) {
    CHECK_MESSAGE(contains(rendered(folder / "mpager-policies.1"), "       " + policy), policy);
  }
}

TEST_CASE("help: it shows choices, defaults and the program's place, and names a misspelling") {
  const std::string help = output_of(run_mpager({"run", "--help"}));
  for (const char* part : {"Usage: mpager run [OPTIONS] -- COMMAND [ARG...]\n", "--memory SIZE ",
                           "--prefetch on|off ", "(default on)\n"}) {
    CHECK_MESSAGE(contains(help, part), part);
  }
  CHECK(contains(run_mpager({"run", "--memroy", "10M", "true"}).err, "not expected: --memroy"));
  CHECK(contains(run_mpager({"sim", "-", "--polcy", "lru"}).err, "not expected: --polcy"));
  CHECK(contains(run_mpager({"run", "--quiet"}).err, "COMMAND is required"));
}
