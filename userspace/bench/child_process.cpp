#include "userspace/bench/child_process.hpp"

#include <spawn.h>
#include <sys/wait.h>

#include <cstring>
#include <filesystem>

namespace mpager::bench {
namespace {

constexpr int kSignalStatus = 128;

}  // namespace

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
  return {WIFSIGNALED(status) ? kSignalStatus + WTERMSIG(status) : WEXITSTATUS(status),
          out.contents(), err.contents()};
}

std::string as_reason(std::string message) {
  constexpr std::string_view kPrefix = "mpager: ";
  message.erase(0, message.starts_with(kPrefix) ? kPrefix.size() : 0);
  message.erase(message.find_last_not_of('\n') + 1);
  return message.empty() ? "the program ended without a result" : message;
}

std::string explain_failure(const Outcome& outcome) {
  if (outcome.status <= kSignalStatus || !outcome.err.empty()) {
    return as_reason(outcome.err);
  }
  const int signal = outcome.status - kSignalStatus;
  return signal == SIGALRM ? "it did not end in time"
                           : std::string("it was ended by a signal: ") + ::strsignal(signal);
}

}  // namespace mpager::bench
