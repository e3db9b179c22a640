#include "tests/support/process.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <csignal>

#include "common/base/error.hpp"
#include "common/system/unique_fd.hpp"

namespace mpager::testing {

using namespace std::chrono_literals;

Process::Process(const CommandLine& command, const std::string& input) {
  const std::string streams[] = {streams_ / "in", streams_ / "out", streams_ / "err"};
  write_file(streams[0], input);
  std::vector<char*> argv;
  for (const std::string& argument : command) {
    argv.push_back(const_cast<char*>(argument.c_str()));
  }
  argv.push_back(nullptr);

  // Until the exec, the child has a copy of the tests' memory, which nobody must measure.
  int until_exec[2];
  if (::pipe2(until_exec, O_CLOEXEC) != 0) {
    throw_errno("cannot make a pipe");
  }
  const UniqueFd reader(until_exec[0]);
  UniqueFd writer(until_exec[1]);
  pid_ = ::fork();
  if (pid_ < 0) {
    throw_errno("cannot fork");
  }
  if (pid_ == 0) {
    ::setpgid(0, 0);
    ::prctl(PR_SET_PDEATHSIG, SIGKILL);
    for (int fd = 0; fd < 3; ++fd) {
      const int access = fd == 0 ? O_RDONLY : O_WRONLY | O_CREAT | O_APPEND;
      ::dup2(::open(streams[fd].c_str(), access | O_CLOEXEC, 0600), fd);
    }
    ::execvp(argv[0], argv.data());
    ::_exit(127);
  }
  writer.reset();
  pollfd closed{reader.get(), POLLIN, 0};
  ::poll(&closed, 1, -1);
}

Process::~Process() {
  if (pid_ > 0) {
    ::kill(-pid_, SIGKILL);
    ::kill(pid_, SIGKILL);
    ::waitpid(pid_, nullptr, 0);
  }
}

bool Process::exits_within(std::chrono::milliseconds time) const {
  const UniqueFd handle(static_cast<int>(::syscall(SYS_pidfd_open, pid_, 0)));
  pollfd exit{handle.get(), POLLIN, 0};
  return ::poll(&exit, 1, static_cast<int>(time.count())) > 0;
}

void Process::await_output(const std::string& text) const {
  const auto deadline = std::chrono::steady_clock::now() + 60s;
  for (bool over = false; !contains(output(), text);) {
    if (over) {
      throw Error("'" + text + "' was never printed; stderr: " + read_file(streams_ / "err"));
    }
    over = exits_within(10ms) || std::chrono::steady_clock::now() > deadline;
  }
}

Outcome Process::finish(std::chrono::seconds limit) {
  if (!exits_within(limit)) {
    throw Error("the command timed out; stderr: " + read_file(streams_ / "err"));
  }
  int status = 0;
  ::waitpid(std::exchange(pid_, -1), &status, 0);
  return {WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status),
          read_file(streams_ / "out"), read_file(streams_ / "err")};
}

Outcome run(const CommandLine& command, const std::string& input) {
  return Process(command, input).finish();
}

Outcome run_mpager(CommandLine arguments, const std::string& input) {
  arguments.insert(arguments.begin(), build_path("mpager"));
  return run(arguments, input);
}

bool is_installed(const std::string& program) {
  return run({"sh", "-c", "command -v \"$0\"", program}).status == 0;
}

bool eventually(const std::function<bool()>& condition) {
  const auto deadline = std::chrono::steady_clock::now() + 30s;
  while (!condition()) {
    if (std::chrono::steady_clock::now() > deadline) {
      return false;
    }
    ::usleep(10'000);
  }
  return true;
}

}  // namespace mpager::testing
