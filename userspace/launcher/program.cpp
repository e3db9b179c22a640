#include "userspace/launcher/program.hpp"

#include <fmt/format.h>

#include <cstdlib>

#include "common/base/text.hpp"
#include "userspace/control/sudo.hpp"
#include "userspace/protocol/escape.hpp"

namespace mpager {
namespace {

constexpr int kCannotRun = 126;
constexpr int kNotFound = 127;

// Looks for the command where execvp will.
std::string find_program(const std::string& command) {
  const char* search_path = std::getenv("PATH");
  const char* folders = search_path != nullptr ? search_path : "/bin:/usr/bin";
  for (const std::string& folder :
       split(command.find('/') == std::string::npos ? folders : "", ':')) {
    std::string path = command.find('/') != std::string::npos
                           ? command
                           : (folder.empty() ? "." : folder) + "/" + command;
    if (shim::ProgramFile(AT_FDCWD, path.c_str()).can_run()) {
      return path;
    }
  }
  return {};
}

std::string explain_failed_exec(const std::string& command, int error) {
  if (error != ENOENT) {
    return describe_errno(error);
  }
  if (command.find(' ') != std::string::npos) {
    return "command not found; give its arguments as separate words, or use sh -c";
  }
  if (command.find('/') == std::string::npos) {
    return sudo_invoker().empty() ? "command not found"
                                  : "command not found; sudo may have changed PATH";
  }
  return ::access(command.c_str(), F_OK) == 0 ? "its interpreter or loader is missing"
                                              : describe_errno(error);
}

// systemd says in these whom its sockets and its watchdog are meant for.
void take_over_from_front(pid_t front) {
  for (const char* variable : {"LISTEN_PID", "WATCHDOG_PID", "SYSTEMD_EXEC_PID"}) {
    if (parse_number<pid_t>(or_empty(std::getenv(variable))) == front) {
      ::setenv(variable, std::to_string(::getpid()).c_str(), 1);
    }
  }
  ::unsetenv("LISTEN_PIDFDID");  // an optional second check of LISTEN_PID
}

[[noreturn]] void execute(const RunPlan& plan, const std::string& shim) {
  const std::string path = find_program(plan.options.command.front());
  const shim::ProgramFile program(AT_FDCWD, path.c_str());
  const char* const name = plan.agents.name.c_str();
  const char* const secret = plan.agents.secret.c_str();
  program.report(program.why_unmanaged(), name, secret);
  std::optional<shim::InjectionRequest> injection;
  if (program.needs_injection(true) && program.why_unmanaged() == protocol::EscapeCause::kNone) {
    ::prctl(PR_SET_PTRACER, ::getppid());  // and so its child, the pager
    injection.emplace(program, false, name, secret);
  }
  plan.shared.has_started = true;
  const char* others = std::getenv("LD_PRELOAD");
  const std::string preload = others != nullptr && *others != '\0' ? shim + ":" + others : shim;
  if ((!program.refuses_shim(true) && ::setenv("LD_PRELOAD", preload.c_str(), 1) != 0) ||
      ::setenv(protocol::kVariable, plan.agents.variable_value().c_str(), 1) != 0) {
    std::fputs("mpager: out of memory\n", stderr);
    ::_exit(protocol::kFailureStatus);
  }
  std::vector<char*> arguments;
  arguments.reserve(plan.options.command.size() + 1);
  for (const std::string& argument : plan.options.command) {
    arguments.push_back(const_cast<char*>(argument.c_str()));
  }
  arguments.push_back(nullptr);
  plan.limits.restore();
  ::sigaction(SIGCHLD, &plan.signals.on_child, nullptr);
  ::sigprocmask(SIG_SETMASK, &plan.signals.mask, nullptr);
  ::execvp(arguments[0], arguments.data());

  const int error = errno;
  plan.shared.exec_failed = true;
  fmt::print(stderr, "mpager: cannot run '{}': {}\n", printable(arguments[0]),
             explain_failed_exec(arguments[0], error));
  ::_exit(error == ENOENT ? kNotFound : kCannotRun);
}

}  // namespace

pid_t fork_program(const RunPlan& plan, const MessageSocket& start, MessageSocket& other_end) {
  const std::string shim = plan.shim.preload_path(::getpid());
  const pid_t program = ::fork();
  if (program < 0) {
    throw_errno("cannot start the program");
  }
  if (program == 0) {
    other_end.close();
    if (start.receive()) {
      take_over_from_front(plan.front);
      execute(plan, shim);
    }
    ::_exit(protocol::kFailureStatus);
  }
  return program;
}

}  // namespace mpager
