#include "tests/faults/injection.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>

#include <algorithm>
#include <csignal>
#include <cstring>
#include <random>
#include <span>

#include "tests/support/process_tree.hpp"
#include "tests/userspace/run/checks.hpp"
#include "userspace/control/run_folder.hpp"

namespace mpager::testing {

Injection::Injection() {
  write_file(folder_ / "plan", std::string(sizeof(fault_plan), '\0'));
  const UniqueFd file(::open((folder_ / "plan").c_str(), O_RDWR | O_CLOEXEC));
  shared_ = Mapping(sizeof(fault_plan), PROT_READ | PROT_WRITE, MAP_SHARED, file.get());
  REQUIRE(::mkfifo((folder_ / "plan.gate").c_str(), 0600) == 0);
  gate_.reset(::open((folder_ / "plan.gate").c_str(), O_RDWR | O_CLOEXEC));
}

CommandLine Injection::prefix() const {
  return {"env", "MPAGER_FAULT_PLAN=" + folder_ / "plan",
          "LD_PRELOAD=" + build_path("tests/faults/injector.so").string()};
}

void Injection::arm(fault_kind kind, uint64_t after, uint64_t count) const {
  plan().after = after;
  plan().count = count;
  __atomic_store_n(&plan().kind, kind, __ATOMIC_RELEASE);
}

void Injection::release_held_read() const { REQUIRE(::write(gate_.get(), "!", 1) == 1); }

namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;

constexpr uint64_t kForever = UINT64_MAX;
constexpr int kRegionFailure = 4;

// Where a trial's pages live, as bits.
enum Home : uint8_t {
  kRunStore = 1,
  kRunRam = 2,
  kRegionStore = 4,
  kRegionRam = 8,
  kRegionFile = 16,
  kRun = kRunStore | kRunRam,
  kRegion = kRegionStore | kRegionRam | kRegionFile,
  kStore = kRunStore | kRegionStore,
  kDisk = kStore | kRegionFile,
};

struct Subject {
  Home home;
  const char* store;
  const char* budget;
  const char* program = "family";  // under `run`
};

constexpr Subject kSubjects[] = {{kRunStore, "file", "2M"},     {kRegionStore, "file", ""},
                                 {kRunStore, "tiered", "2M"},   {kRegionFile, "mapped", ""},
                                 {kRunRam, "compressed", "7M"}, {kRegionStore, "tiered", ""},
                                 {kRegionRam, "compressed", ""}};

constexpr Subject kMuslSubjects[] = {{kRunStore, "file", "2M", "kinds/musl/family"},
                                     {kRunRam, "compressed", "7M", "kinds/musl/family"}};

struct Mishap {
  const char* name;
  int homes;
  fault_kind kind;
  uint64_t count;
  // Part of the message with which `run` may stop. Null if the program must get through.
  const char* cause;
  const char* victim;  // the process to kill
};

constexpr Mishap kMishaps[] = {
    {"a full disk", kDisk, FAULT_DISK_FULL, kForever, "No space left"},
    {"a disk that is full for a moment", kDisk, FAULT_DISK_FULL, 3, "No space left"},
    {"failing reads", kDisk, FAULT_READ_ERROR, kForever, "Input/output error"},
    {"two failed reads", kDisk, FAULT_READ_ERROR, 2, "Input/output error"},
    {"failing writes", kDisk, FAULT_WRITE_ERROR, kForever, "Input/output error"},
    {"a failed sync", kRegionFile, FAULT_SYNC_ERROR, 1, ""},
    {"a short transfer", kDisk, FAULT_SHORT, 1},
    {"short transfers", kDisk, FAULT_SHORT, 40, "the store in"},
    {"interrupted transfers", kDisk, FAULT_INTERRUPTED, 40},
    {"slow transfers", kDisk, FAULT_DELAY, 20},
    {"damaged slots", kStore, FAULT_DAMAGED_WRITE, 4, "damaged page"},
    {"lost writes", kStore, FAULT_LOST_WRITE, 4, "the store in"},
    {"refused installs", kRunStore, FAULT_REFUSED_COPY, 40},
    {"short installs", kRunStore, FAULT_SHORT_COPY, 40},
    {"a page that is there already", kRunStore, FAULT_BEATEN_COPY, 1, "was replaced"},
    {"a failed allocation", kRun | kRegion, FAULT_NO_MEMORY, 1, ""},
    {"no more memory", kRun | kRegion, FAULT_NO_MEMORY, kForever, ""},
    {"a killed pager", kRun, FAULT_NONE, 0, "pager", "mpager-pager"},
    {"a killed supervisor", kRun, FAULT_NONE, 0, "supervisor", "mpager-super"},
    {"a killed child", kRun, FAULT_NONE, 0, nullptr, "first-child"},
    {"SIGKILL", kRun | kRegionFile, FAULT_NONE, 0, "", ""}};

std::vector<std::pair<Subject, Mishap>> all_pairs(Libc libc) {
  using Subjects = std::span<const Subject>;
  std::vector<std::pair<Subject, Mishap>> pairs;
  for (const Subject& subject : libc == Libc::kGlibc ? Subjects(kSubjects) : kMuslSubjects) {
    for (const Mishap& mishap : kMishaps) {
      if ((mishap.homes & subject.home) != 0) {
        pairs.emplace_back(subject, mishap);
      }
    }
  }
  return pairs;
}

bool any_process_mentions(const std::string& text) {
  return std::ranges::any_of(fs::directory_iterator("/proc"), [&](const auto& entry) {
    return contains(read_file(entry.path() / "cmdline"), text);
  });
}

struct Tally {
  uint64_t injected = 0;
  uint64_t in_rings = 0;
  uint64_t survived = 0;
};

class Trial {
 public:
  Trial(uint64_t seed, Libc libc) : seed_(seed), random_(seed) {
    std::tie(subject_, mishap_) = all_pairs(libc)[seed % seeds_in_a_cycle(libc)];
  }

  void perform(Tally& tally) {
    const CommandLine command = make_command();
    const uint64_t after = moment(mishap_.kind == FAULT_NO_MEMORY    ? 12
                                  : mishap_.kind == FAULT_SYNC_ERROR ? 2
                                                                     : 8);
    std::string words;
    for (const std::string& word : command) {
      words += " " + word;
    }
    INFO(fmt::format("seed {}: {} after {} calls, in:{}", seed_, mishap_.name, after, words));
    injection_.arm(mishap_.kind, after, mishap_.count);
    Process process(command);
    const pid_t pid = process.pid();
    const bool has_killed = mishap_.victim != nullptr && kill_victim(process);
    REQUIRE_MESSAGE(process.exits_within(60s), "it hangs");
    const Outcome outcome = process.finish();
    const bool is_injected = has_killed || injection_.in_calls() + injection_.in_rings() > 0;

    INFO(fmt::format("status {}\n{}{}", outcome.status, outcome.out, outcome.err));
    CHECK_FALSE(contains(outcome.err, "CORRUPT"));
    if (outcome.status == 0 || !is_injected || mishap_.cause == nullptr) {
      CHECK(outcome.status == 0);
      CHECK(outcome.out.ends_with("verified\n"));
    } else {
      check_stop(outcome);
    }
    if (subject_.home == kRegionFile) {
      check_synced(outcome.out);
    }
    check_nothing_is_left(pid);
    tally.injected += is_injected ? 1 : 0;
    tally.in_rings += injection_.in_rings() > 0 ? 1 : 0;
    tally.survived += is_injected && outcome.status == 0 ? 1 : 0;
  }

 private:
  bool is_run() const { return (subject_.home & kRun) != 0; }
  // Below 2^bits, and often much smaller, so that start-up gets its share.
  uint64_t moment(unsigned bits) { return random_() % (uint64_t{1} << (bits - random_() % bits)); }

  CommandLine make_command() {
    const bool is_direct = random_() % 2 == 0;
    const CommandLine start =
        (random_() % 4 == 0 ? CommandLine{workload("restricted"), "no-io-uring"} : CommandLine{}) +
        injection_.prefix();
    if (is_run()) {
      return start + under_pager(CommandLine{"--quiet", "--memory", subject_.budget, "--store",
                                             subject_.store, "--store-dir", folder_.path()} +
                                     (is_direct ? CommandLine{} : CommandLine{"--no-direct"}),
                                 {workload(subject_.program), folder_.path()});
    }
    const char* const modes[] = {"thread", "inline", "portable"};
    return start + CommandLine{workload("regions/journal"), modes[random_() % 3], subject_.store,
                               is_direct ? "direct" : "cached", folder_.path()};
  }

  bool kill_victim(const Process& process) {
    const std::string name = mishap_.victim;
    pid_t victim = name.empty() ? process.pid() : 0;
    while (victim == 0 && !process.exits_within(1ms)) {
      try {
        victim = find_descendant(process.pid(), name);
      } catch (const Error&) {
        continue;  // it has not started yet
      }
    }
    return victim != 0 && !process.exits_within(std::chrono::milliseconds(moment(7))) &&
           is_alive(victim) && ::kill(victim, SIGKILL) == 0;
  }

  void check_stop(const Outcome& outcome) const {
    if (mishap_.victim != nullptr && *mishap_.victim == '\0') {
      CHECK(outcome.status == 128 + SIGKILL);
    } else if (is_run()) {
      CHECK(outcome.status == kOwnFailure);
      CHECK(contains(outcome.err, "mpager: "));
      CHECK(contains(outcome.err, mishap_.cause));
      CHECK_FALSE(contains(outcome.err, "std::"));
      CHECK_FALSE(contains(outcome.err, "crashed"));
    } else if (mishap_.kind == FAULT_NO_MEMORY && outcome.status == 128 + SIGABRT) {
      CHECK(contains(outcome.err, "bad_alloc"));  // from the engine's thread
    } else if (mishap_.kind != FAULT_NO_MEMORY || outcome.status != 128 + SIGBUS) {
      // Only a pager that has lost its own memory passes over the program's handler.
      CHECK(outcome.status == kRegionFailure);
      CHECK(outcome.err.size() > std::strlen("stopped: \n"));
    }
  }

  // Each word is that of the last round that was synced, or of a later one.
  void check_synced(const std::string& out) const {
    const size_t mark = out.rfind("synced ");
    const uint64_t synced = mark == std::string::npos ? 0 : std::stoull(out.substr(mark + 7));
    const std::string file = read_file(folder_ / "journal");
    CHECK((synced == 0 || file.size() == 3 * kMiB));
    size_t wrong_words = 0;
    for (size_t at = 0; at < file.size(); at += sizeof(uint64_t)) {
      uint64_t word = 0;
      std::memcpy(&word, &file[at], sizeof word);
      const uint64_t place = at / kPageBytes << 12 | at % kPageBytes / sizeof word;
      const uint64_t round = word >> 32;
      wrong_words += round >= synced && word == (round == 0 ? 0 : round << 32 | place) ? 0 : 1;
    }
    CHECK(wrong_words == 0);
    fs::remove(folder_ / "journal");
  }

  // Every process of a trial has the folder among its arguments.
  void check_nothing_is_left(pid_t front) const {
    CHECK(eventually([&] { return !any_process_mentions(folder_.path()); }));
    CHECK(fs::is_empty(folder_.path()));
    for (const fs::path socket : control_paths_of(::geteuid())) {
      const bool is_left = socket.filename() == std::to_string(front) &&
                           std::ranges::count(older_sockets_, socket.string()) == 0;
      CHECK_MESSAGE(!is_left, socket.string());
    }
  }

  uint64_t seed_;
  std::mt19937_64 random_;
  Subject subject_ = kSubjects[0];
  Mishap mishap_{};
  Injection injection_;
  ScratchDir folder_;
  // An earlier run that was killed may have had the same pid.
  std::vector<std::string> older_sockets_ = control_paths_of(::geteuid());
};

}  // namespace

uint64_t seeds_in_a_cycle(Libc libc) { return all_pairs(libc).size(); }

std::string inject_failures(uint64_t first_seed, uint64_t failures, Libc libc) {
  Tally tally;
  uint64_t seed = first_seed;
  for (; tally.injected < failures; ++seed) {
    REQUIRE_MESSAGE(seed - first_seed < 2 * failures + 20, "the injector has too little effect");
    Trial(seed, libc).perform(tally);
  }
  return fmt::format("seeds {} to {}: {} failures, {} of them in io_uring; {} survived, {} stopped",
                     first_seed, seed - 1, tally.injected, tally.in_rings, tally.survived,
                     tally.injected - tally.survived);
}

}  // namespace mpager::testing
