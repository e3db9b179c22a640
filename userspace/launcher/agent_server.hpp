#pragma once

#include <map>
#include <mutex>

#include "userspace/launcher/agent_link.hpp"
#include "userspace/launcher/escape_log.hpp"
#include "userspace/launcher/privilege.hpp"
#include "userspace/pager/pager.hpp"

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

// Greets each process's agent, gives it a space, and acts on its notices.
class AgentServer {
 public:
  AgentServer(Pager& pager, const AgentAddress& address, const Privilege& privilege,
              bool is_strict = false);

  // The thread's body.
  void run();

  // For any thread.
  void stop();
  std::map<pid_t, std::shared_ptr<Space>> spaces_by_pid() const;
  uint64_t processes_managed() const { return processes_managed_; }
  EscapeLog& escapes() { return escapes_; }
  // An eventfd that counts the times that a process may have come or gone.
  int tree_event() const { return tree_event_.get(); }

 private:
  struct Agent {
    std::shared_ptr<AgentLink> link;
    pid_t pid = 0;
    uint64_t connected_ns = 0;
    std::optional<uint64_t> token_address;  // once it has given the secret
    std::shared_ptr<MemoryMap> map;
    std::shared_ptr<Space> space;
  };

  void accept_agent();
  void limit_strangers();
  bool asks_too_much(Space& space);
  // False if the agent is to be dropped.
  bool serve(Agent& agent);
  bool greet(Agent& agent, const protocol::Message& hello);
  void take_escape(const Agent& agent, const protocol::Message& notice, const UniqueFd& program);
  bool take_userfault(Agent& agent, UniqueFd userfault);
  bool welcome(Agent& agent, const std::shared_ptr<Space>& space);
  bool act_on(const Agent& agent, const protocol::Message& notice);
  void drop(int fd);

  Pager& pager_;
  const AgentAddress& address_;
  const Privilege& privilege_;
  UniqueFd epoll_;
  UniqueFd tree_event_;
  EscapeLog escapes_;
  mutable std::mutex mutex_;  // for changes to agents_, and for other threads' reads
  std::map<int, Agent> agents_;
  std::atomic<uint64_t> processes_managed_ = 0;
  std::atomic<bool> is_stopping_ = false;
};

}  // namespace mpager
