#include "userspace/broker/through_sudo.hpp"

#include <fcntl.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include <filesystem>

namespace mpager {
namespace {

// In the background, a question would stop the job.
bool is_in_foreground() {
  const UniqueFd terminal(::open("/dev/tty", O_RDONLY | O_CLOEXEC));
  return terminal && ::tcgetpgrp(terminal.get()) == ::getpgrp();
}

// sudo closes every descriptor above 2, so the socket goes as standard input. That also keeps sudo
// from the program's input.
void run_sudo(bool may_ask, MessageSocket input, const UniqueFd& complaints) {
  const std::string mpager = std::filesystem::read_symlink("/proc/self/exe");
  const std::array<const char*, 6> words{
      "sudo", may_ask ? "--prompt=[sudo] password for %p, to start mpager's broker: " : "-n", "--",
      mpager.c_str(), "broker"};
  posix_spawn_file_actions_t streams;
  ::posix_spawn_file_actions_init(&streams);
  ::posix_spawn_file_actions_adddup2(&streams, input.fd(), STDIN_FILENO);
  ::posix_spawn_file_actions_addopen(&streams, STDOUT_FILENO, "/dev/null", O_WRONLY, 0);
  if (complaints) {
    ::posix_spawn_file_actions_adddup2(&streams, complaints.get(), STDERR_FILENO);
  }
  pid_t sudo = 0;
  const int error = ::posix_spawnp(&sudo, words[0], &streams, nullptr,
                                   const_cast<char* const*>(words.data()), environ);
  ::posix_spawn_file_actions_destroy(&streams);
  if (error == ENOENT) {
    throw Error("there is no sudo to start one");
  }
  if (error != 0) {
    throw_errno("cannot run sudo", error);
  }
  TEMP_FAILURE_RETRY(::waitpid(sudo, nullptr, 0));
}

std::string first_line_of(const UniqueFd& file) {
  std::array<char, 256> text{};
  (void)!::pread(file.get(), text.data(), text.size() - 1, 0);
  const std::string_view lines(text.data());
  return std::string(lines.substr(0, lines.find('\n')));
}

}  // namespace

BrokerLink start_broker_through_sudo(Password password) {
  const bool may_ask = password == Password::kMayAsk && is_in_foreground();
  auto [near, far] = MessageSocket::pair();
  // Whoever is asked must see "try again" at once.
  const UniqueFd complaints(may_ask ? -1 : ::memfd_create("sudo", MFD_CLOEXEC));
  run_sudo(may_ask, std::move(far), complaints);
  try {
    return BrokerLink(std::move(near));
  } catch (const SystemError& error) {
    if (error.code() != ECONNRESET) {
      throw;
    }
    if (may_ask) {
      throw Error("sudo did not start one");
    }
    throw UnaskedRefusal("sudo did not start one (" + first_line_of(complaints) + ")");
  }
}

}  // namespace mpager
