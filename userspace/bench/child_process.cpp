#include "userspace/bench/child_process.hpp"

#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include <cstring>
#include <filesystem>
#include <fstream>

#include "common/base/text.hpp"
#include "userspace/bench/workload/working_set.hpp"

namespace mpager::bench {
namespace {

using Words = std::vector<std::string>;

constexpr int kSignalStatus = 128;

struct Outcome {
  int status;  // as a shell gives it: 128 + N after signal N
  std::string out;
  std::string err;
};

std::string own_path() { return std::filesystem::read_symlink("/proc/self/exe"); }

// A child inherits it, and so can write even after it has given up root.
UniqueFd create_memory_file() {
  UniqueFd file(::memfd_create("mpager-bench", 0));
  if (!file) {
    throw_errno("cannot create a file in memory");
  }
  return file;
}

std::string contents_of(const UniqueFd& file) {
  std::ifstream stream(path_of(file), std::ios::binary);
  return {std::istreambuf_iterator<char>(stream), {}};
}

Outcome run_mpager(Words arguments) {
  std::string program = own_path();
  std::vector<char*> argv{program.data()};
  for (std::string& argument : arguments) {
    argv.push_back(argument.data());
  }
  argv.push_back(nullptr);

  const UniqueFd out = create_memory_file();
  const UniqueFd err = create_memory_file();
  posix_spawn_file_actions_t streams;
  ::posix_spawn_file_actions_init(&streams);
  ::posix_spawn_file_actions_adddup2(&streams, out.get(), STDOUT_FILENO);
  ::posix_spawn_file_actions_adddup2(&streams, err.get(), STDERR_FILENO);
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
  return {WIFSIGNALED(status) ? kSignalStatus + WTERMSIG(status) : WEXITSTATUS(status),
          contents_of(out), contents_of(err)};
}

// The child's message, fit to be repeated as ours.
std::string reason_in(const Outcome& outcome) {
  constexpr std::string_view kPrefix = "mpager: ";
  std::string message = outcome.err.substr(outcome.err.starts_with(kPrefix) ? kPrefix.size() : 0);
  message.erase(message.find_last_not_of('\n') + 1);
  if (!message.empty() || outcome.status <= kSignalStatus) {
    return message.empty() ? "the program ended without a result" : message;
  }
  const int signal = outcome.status - kSignalStatus;
  return signal == SIGALRM ? "it did not end in time"
                           : std::string("it was ended by a signal: ") + ::strsignal(signal);
}

}  // namespace

void run_child(const Words& run_options, const Words& bench_options, const Settings& settings,
               std::span<std::byte> result) {
  const Words policy = settings.policy.empty() ? Words() : Words{"--policy", settings.policy};
  Words arguments;
  const auto append = [&](std::initializer_list<Words> parts) {
    for (const Words& part : parts) {
      arguments.insert(arguments.end(), part.begin(), part.end());
    }
  };
  if (!run_options.empty()) {
    append({Words{"run", "--quiet"}, run_options, policy, {"--", own_path()}});
  }
  append(
      {{"bench", kChildOption, std::to_string(settings.duration.count())}, bench_options, policy});

  const Outcome outcome = run_mpager(arguments);
  if (outcome.status == kUnavailableStatus) {
    throw Unavailable(reason_in(outcome));
  }
  if (outcome.status != 0 || outcome.out.size() != result.size()) {
    throw Error(reason_in(outcome));
  }
  std::memcpy(result.data(), outcome.out.data(), result.size());
}

void check_run_works() {
  static const Outcome doctor = run_mpager({"doctor"});
  if (doctor.status == 0) {
    return;
  }
  constexpr std::string_view kMark = "FAIL  ";
  for (const std::string& line : split(doctor.out, '\n')) {
    if (line.starts_with(kMark)) {
      throw Unavailable(line.substr(kMark.size()));
    }
  }
  throw Unavailable(reason_in(doctor));
}

}  // namespace mpager::bench
