#include <unistd.h>

#include "tests/packaging/installation.hpp"

using namespace mpager::testing;

namespace {

constexpr const char* kBashCompletion = "/usr/share/bash-completion/bash_completion";

// What bash offers for a tab at the end of the line, which readline would split at : and = too.
std::string offers(const std::string& line, const ScratchDir& folder = {}) {
  const std::string script = R"sh(
    . "$1"; . "$2"; PATH=$3:$PATH; cd "$4"
    compopt() { :; }
    complete -W 'inner-word' some-program
    COMP_LINE="mpager $5" COMP_POINT=${#COMP_LINE}
    read -ra COMP_WORDS < <(sed 's/[:=]/ & /g' <<<"$COMP_LINE")
    [[ $COMP_LINE != *' ' ]] || COMP_WORDS+=('')
    COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
    _mpager mpager
    printf '%s\n' "${COMPREPLY[@]}" | LC_ALL=C sort -u | xargs echo -n)sh";
  const Outcome outcome =
      run({"bash", "-c", script, "-", kBashCompletion, source_path(".packaging/completion.bash"),
           build_path(""), folder.path(), line});
  CHECK(outcome.err == "");
  return output_of(outcome);
}

}  // namespace

#define NEEDS_BASH_COMPLETION() \
  SKIP_UNLESS(std::filesystem::exists(kBashCompletion), "bash-completion is not installed")

TEST_CASE("completion: commands, options and their values") {
  NEEDS_BASH_COMPLETION();
  CHECK(offers("ch") == "chain check-policy");
  CHECK(offers("com") == "");
  CHECK(offers("--v") == "--version");
  CHECK(offers("chain s") == "solve");
  CHECK(offers("chain gen lo") == "lollipop");
  CHECK(offers("nonsense ") == "");
  CHECK(offers("run --store") == "--store --store-dir");
  CHECK(offers("run --store ") == "compressed file tiered");
  CHECK(offers("run --store=t") == "tiered");
  CHECK(offers("run --memory ") == "");
  CHECK(offers("run --user roo") == "root");
  CHECK(offers("sim a --format u32") == "u32be u32le");
  CHECK(offers("ctl job ") == "detach memory policy slowdown status");
  CHECK(contains(offers("attach " + std::to_string(::getpid())), std::to_string(::getpid())));
}

TEST_CASE("completion: policies and their parameters") {
  NEEDS_BASH_COMPLETION();
  CHECK(offers("sim a --policy lru,bel") == "lru,belady");
  CHECK(offers("run --policy bel") == "");
  CHECK(offers("ctl job policy domi") == "dominating");
  CHECK(offers("ctl job memory domi") == "");
  CHECK(offers("run --policy=dominating:mod") == "model=gap model=page");
  CHECK(offers("check-policy dominating:model=g") == "gap");
}

TEST_CASE("completion: files, folders, and the program's own command line") {
  NEEDS_BASH_COMPLETION();
  const ScratchDir folder;
  write_file(folder / "mine.so", "");
  std::filesystem::create_directory(folder / "mill");
  CHECK(offers("sim a --json mi", folder) == "mill mine.so");
  CHECK(offers("run --stats=min", folder) == "mine.so");
  CHECK(offers("run --store-dir mi", folder) == "mill");
  CHECK(offers("run --policy ./min", folder) == "./mine.so");
  CHECK(offers("run --memory 1M -- sha256s") == "sha256sum");
  CHECK(offers("run --memory=1M --policy a:b=c -- some-program inn") == "inner-word");
  CHECK(offers("run --quiet some-program --store inn") == "inner-word");
}

TEST_CASE("completion: the names of runs") {
  NEEDS_BASH_COMPLETION();
  NEEDS_PAGING();
  const std::string name = "completed-" + std::to_string(::getpid());
  const Process paged(
      under_pager({"--memory", "4M", "--name", name + "-run"}, {"sh", "-c", "echo up; sleep 60"}));
  paged.await_output("up");
  CHECK(offers("top " + name) == name + "-run");
}
