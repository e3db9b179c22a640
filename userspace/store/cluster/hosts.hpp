#pragma once

#include <map>
#include <mutex>

#include "userspace/store/cluster/url.hpp"

namespace mpager {

// What the servers' names stand for. A lookup can take many seconds, so threads that serve faults
// use the last answer. Every call is thread-safe.
class Hosts {
 public:
  // It looks up only a name that it has never seen. Throws a Setback.
  ServerAddress numeric(const ServerAddress& server);
  // Looks those up again, and keeps the old answer where there is no new one.
  void refresh(const std::vector<ServerAddress>& servers);

 private:
  struct Answer {
    std::string host;
    int error = 0;  // of getaddrinfo
  };

  Answer look_up(const std::string& name);

  std::mutex mutex_;
  std::map<std::string, Answer> answers_;
};

}  // namespace mpager
