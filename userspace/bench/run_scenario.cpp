// The product as a user gets it: an ordinary program under `mpager run`, with nothing pinned.
#include "userspace/bench/run_scenario.hpp"

#include <spawn.h>
#include <sys/wait.h>

#include <cstdio>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <nlohmann/json.hpp>
#include <vector>

#include "common/base/mapping.hpp"
#include "userspace/bench/working_set.hpp"

namespace mpager::bench {
namespace {

static_assert(std::is_trivially_copyable_v<Measurement>);

// A file that a child inherits, and so can write even after it has given up root.
class Capture {
 public:
  Capture() : file_(::memfd_create("mpager-bench", 0)) {
    if (!file_) {
      throw_errno("cannot create a file in memory");
    }
  }

  int fd() const { return file_.get(); }
  std::string path() const { return "/proc/self/fd/" + std::to_string(fd()); }
  std::string contents() const {
    std::ifstream file(path(), std::ios::binary);
    return {std::istreambuf_iterator<char>(file), {}};
  }

 private:
  UniqueFd file_;
};

struct Outcome {
  bool succeeded;
  std::string out;
  std::string err;
};

std::string own_path() { return std::filesystem::read_symlink("/proc/self/exe"); }

Outcome invoke_mpager(std::vector<std::string> arguments) {
  std::string program = own_path();
  std::vector<char*> argv{program.data()};
  for (std::string& argument : arguments) {
    argv.push_back(argument.data());
  }
  argv.push_back(nullptr);

  const Capture out;
  const Capture err;
  posix_spawn_file_actions_t streams;
  ::posix_spawn_file_actions_init(&streams);
  ::posix_spawn_file_actions_adddup2(&streams, out.fd(), STDOUT_FILENO);
  ::posix_spawn_file_actions_adddup2(&streams, err.fd(), STDERR_FILENO);
  pid_t child = 0;
  const int failure = ::posix_spawn(&child, argv[0], &streams, nullptr, argv.data(), environ);
  ::posix_spawn_file_actions_destroy(&streams);
  if (failure != 0) {
    throw_errno("cannot start " + program, failure);
  }
  int status = 0;
  if (::waitpid(child, &status, 0) < 0) {
    throw_errno("cannot wait for " + program);
  }
  return {status == 0, out.contents(), err.contents()};
}

Outcome invoke_run(const Settings& settings, const std::vector<std::string>& rest) {
  std::vector<std::string> arguments{"run", "--quiet", "--no-direct", "--memory",
                                     std::to_string(kBudgetBytes)};
  if (!settings.policy.empty()) {
    arguments.insert(arguments.end(), {"--policy", settings.policy});
  }
  arguments.insert(arguments.end(), rest.begin(), rest.end());
  return invoke_mpager(std::move(arguments));
}

// A child's message, fit to be repeated as ours.
std::string as_reason(std::string message) {
  constexpr std::string_view kPrefix = "mpager: ";
  message.erase(0, message.starts_with(kPrefix) ? kPrefix.size() : 0);
  message.erase(message.find_last_not_of('\n') + 1);
  return message.empty() ? "the program ended without a result" : message;
}

void check(const Settings& settings) {
  if (const Outcome doctor = invoke_mpager({"doctor"}); !doctor.succeeded) {
    throw Unavailable(as_reason(doctor.out + doctor.err));
  }
  if (settings.policy.empty()) {
    return;
  }
  if (const Outcome trial = invoke_run(settings, {"--", "true"}); !trial.succeeded) {
    throw InputError(as_reason(trial.err));
  }
}

Measurement measure(const Settings& settings) {
  const Capture stats;
  const Outcome outcome =
      invoke_run(settings, {"--stats", stats.path(), "--", own_path(), "bench", kReaderOption,
                            std::to_string(settings.duration.count())});
  if (!outcome.succeeded || outcome.out.size() != sizeof(Measurement)) {
    throw Error(as_reason(outcome.err));
  }
  Measurement measurement;
  std::memcpy(&measurement, outcome.out.data(), sizeof measurement);
  // The fill writes each page once, which is a first touch. So the hard faults of the whole run
  // are those of the timed phase, and a few for the reader's own heap.
  measurement.faults = nlohmann::json::parse(stats.contents()).at("hard_faults");
  if (measurement.faults == 0) {
    throw Error("the reader was not paged, so its speed says nothing about mpager");
  }
  return measurement;
}

}  // namespace

void act_as_reader(std::chrono::milliseconds duration) {
  const Mapping memory = Mapping::anonymous(kWorkingSetBytes);
  for (size_t page = 0; page < kWorkingSetPages; ++page) {
    fill_page(memory.data() + page * kPageBytes, page);
  }
  const Measurement measurement = RandomReader(memory.data()).touch_for(duration);
  std::fwrite(&measurement, sizeof measurement, 1, stdout);
}

const Scenario kRun{"run", measure, check};

}  // namespace mpager::bench
