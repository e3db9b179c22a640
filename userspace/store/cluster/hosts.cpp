#include "userspace/store/cluster/hosts.hpp"

#include <netdb.h>

#include <array>

#include "userspace/store/cluster/setback.hpp"

namespace mpager {

ServerAddress Hosts::numeric(const ServerAddress& server) {
  std::unique_lock lock(mutex_);
  const auto known = answers_.find(server.host);
  std::optional<Answer> answer =
      known != answers_.end() ? std::optional(known->second) : std::nullopt;
  lock.unlock();
  if (!answer) {
    answer = look_up(server.host);
  }
  if (answer->host.empty()) {
    throw Setback(Setback::kOutage, EHOSTUNREACH,
                  std::string("cannot be reached: ") + ::gai_strerror(answer->error));
  }
  return {answer->host, server.port};
}

void Hosts::refresh(const std::vector<ServerAddress>& servers) {
  for (const ServerAddress& server : servers) {
    if (look_up(server.host).error == EAI_AGAIN) {
      return;  // the others would take as long
    }
  }
}

Hosts::Answer Hosts::look_up(const std::string& name) {
  const addrinfo hints{.ai_socktype = SOCK_STREAM};
  addrinfo* all = nullptr;
  std::array<char, NI_MAXHOST> host{};
  int error = ::getaddrinfo(name.c_str(), nullptr, &hints, &all);
  if (error == 0) {
    // IPv4 comes first, as with other clients.
    const addrinfo* chosen = all;
    while (chosen != nullptr && chosen->ai_family != AF_INET) {
      chosen = chosen->ai_next;
    }
    chosen = chosen != nullptr ? chosen : all;
    error = ::getnameinfo(chosen->ai_addr, chosen->ai_addrlen, host.data(), host.size(), nullptr, 0,
                          NI_NUMERICHOST);
    ::freeaddrinfo(all);
  }
  const std::lock_guard lock(mutex_);
  Answer& answer = answers_[name];
  return answer = {error == 0 ? host.data() : answer.host, error};
}

}  // namespace mpager
