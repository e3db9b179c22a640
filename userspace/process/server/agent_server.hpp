#pragma once

#include <map>

#include "userspace/os/io/message_socket.hpp"
#include "userspace/pager/pager.hpp"
#include "userspace/process/processes.hpp"
#include "userspace/process/server/call_server.hpp"
#include "userspace/process/server/debugger_watch.hpp"
#include "userspace/process/server/injector.hpp"

namespace mpager {

// Where agents find the pager. Any process can see the socket's name, but only the program's
// environment has the secret.
struct AgentAddress {
  static AgentAddress create();
  std::string variable_value() const { return name + secret; }

  std::string name;
  std::string secret;
  MessageSocket listener;
};

// The privilege that following forks takes.
struct UserfaultRights {
  int device = -1;                 // /dev/userfaultfd, if it is open
  std::function<int(int)> enable;  // turns on a userfaultfd's features; 0 or an errno
};

// Greets each process's agent, and gives it a space.
class AgentServer {
 public:
  AgentServer(Pager& pager, const AgentAddress& address, UserfaultRights rights, ShimFile shim,
              bool is_strict = false);
  AgentServer(const AgentServer&) = delete;
  AgentServer& operator=(const AgentServer&) = delete;
  ~AgentServer();

  // The bodies of two threads.
  void run();
  void run_slow_calls() { calls_.run(); }

  // For any thread.
  void stop();
  // Not for those two. Puts a running process under the pager. If it throws, that is as it was.
  void attach(pid_t pid);
  // Only once no page is evicted, or ever will be. The processes then no longer need the pager.
  void announce_detachment();
  std::map<pid_t, std::shared_ptr<Process>> processes_by_pid() const;
  uint64_t processes_managed() const { return processes_managed_; }
  Processes& processes() { return processes_; }
  EscapeLog& escapes() { return escapes_; }
  // An eventfd that counts the times that a process may have come or gone.
  int tree_event() const { return tree_event_.get(); }

 private:
  // A connection lasts until the welcome.
  struct Caller {
    MessageSocket socket;
    uint64_t connected_ns = 0;
    int listener = -1;
    std::optional<protocol::Message> hello;  // once it has given the secret
    pid_t pid = 0;
  };
  // Those of other network namespaces, which each would keep alive.
  struct Listener {
    MessageSocket socket;
    uint64_t last_needed_ns = 0;
    std::vector<std::weak_ptr<Process>> users;
  };

  protocol::RunPage& run_page() const {
    return *reinterpret_cast<protocol::RunPage*>(run_page_.data());
  }
  void listen_to(int fd) const;
  void hear(int fd);
  void accept(const MessageSocket& listener);
  void limit_strangers();
  // False once the connection is to be closed.
  bool serve(Caller& caller);
  bool greet(Caller& caller, const protocol::Message& hello, UniqueFd pidfd);
  bool send_device(const Caller& caller, protocol::Kind kind) const;
  void take_listener(UniqueFd unbound, pid_t entrant);
  void take_userfault(const Caller& caller, UniqueFd userfault);
  void welcome(const Caller& caller, const std::shared_ptr<Process>& process);
  void dismiss_agents_left_by_exec(const Caller& caller);
  void serve_debuggers();
  void tidy_within(int milliseconds);
  // Returns whether there will be more to do.
  bool tidy();
  void drop(int fd);

  Pager& pager_;
  const AgentAddress& address_;
  UserfaultRights rights_;
  UniqueFd epoll_;
  UniqueFd tree_event_;
  // A pipe. Agents write to it when their program ends, and stop their program if it breaks.
  UniqueFd departures_;
  UniqueFd lifeline_;
  ReferenceRisk reference_risk_;
  EscapeLog escapes_;
  UniqueFd run_file_;
  Mapping run_page_;
  CallSites sites_;
  Injector injector_;
  CallServer calls_;
  Processes processes_;
  DebuggerWatch debuggers_;
  std::map<int, Caller> callers_;
  std::map<int, Listener> listeners_;
  std::map<pid_t, std::weak_ptr<Process>> last_process_of_;
  int tidy_pause_ms_ = -1;
  uint64_t next_tidy_ns_ = 0;
  std::atomic<uint64_t> processes_managed_ = 0;
  std::atomic<bool> is_stopping_ = false;
};

}  // namespace mpager
