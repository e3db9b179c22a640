#pragma once

#include "userspace/broker/through_sudo.hpp"
#include "userspace/launcher/user.hpp"

namespace mpager {

// The one thing that needs root: a userfaultfd that reports forks.
class Privilege {
 public:
  // Takes the first that works of this process's own rights, the broker's service, and a broker
  // from sudo. Throws an Error with the cause and the fix if none does.
  explicit Privilege(Password password = Password::kMayAsk);

  // Root then lives on only in the broker. Throws if the user's programs could not be paged.
  void become(const User& user);

  // /dev/userfaultfd, or -1 if agents must use the system call.
  int device() const { return device_.get(); }
  // Turns on what paging needs in an agent's new userfaultfd. Returns 0 or an errno. For one thread
  // at a time.
  int enable(int userfault) const;

  bool has_broker() const { return broker_.has_value(); }
  // What would make sudo needless. Empty unless sudo started the broker.
  const std::string& step_to_service() const { return step_to_service_; }

 private:
  int probe() const;
  void find_broker(Password password);
  void use(BrokerLink broker);

  UniqueFd device_;
  mutable std::optional<BrokerLink> broker_;  // it reconnects
  std::string step_to_service_;
};

}  // namespace mpager
