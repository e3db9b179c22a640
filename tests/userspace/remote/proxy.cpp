#include "tests/userspace/remote/proxy.hpp"

#include <netinet/tcp.h>
#include <poll.h>

#include <array>
#include <deque>

#include "common/base/text.hpp"
#include "common/system/loopback.hpp"

namespace mpager::testing {
namespace {

constexpr size_t kIncomplete = std::string::npos;

// Of the RESP2 message that starts there.
size_t end_of_message(const std::string& bytes, size_t start) {
  const size_t line_end = bytes.find("\r\n", start);
  if (line_end == kIncomplete) {
    return kIncomplete;
  }
  size_t end = line_end + 2;
  const long count = std::strtol(&bytes[start + 1], nullptr, 10);
  if (bytes[start] == '$' && count >= 0) {
    end += count + 2;
  }
  for (long element = 0; bytes[start] == '*' && element < count && end != kIncomplete; ++element) {
    end = end_of_message(bytes, end);
  }
  return end <= bytes.size() ? end : kIncomplete;
}

// Empty until a whole one has come.
std::string take_message(std::string& bytes) {
  const size_t end = end_of_message(bytes, 0);
  std::string message = bytes.substr(0, end == kIncomplete ? 0 : end);
  bytes.erase(0, message.size());
  return message;
}

// "*2\r\n$4\r\nNAME\r\n..."
std::string command_of(const std::string& request) {
  return split(request.substr(0, 40), '\r').at(2).substr(1);
}

bool receive_more(int socket, std::string& bytes) {
  std::array<char, 65536> buffer;
  const ssize_t size = ::recv(socket, buffer.data(), buffer.size(), 0);
  bytes.append(buffer.data(), std::max<ssize_t>(size, 0));
  return size > 0;
}

bool send_whole(int socket, const std::string& bytes) {
  return ::send(socket, bytes.data(), bytes.size(), MSG_NOSIGNAL) == std::ssize(bytes);
}

}  // namespace

Proxy::Proxy(uint16_t server_port)
    : server_port_(server_port), listener_(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
  sockaddr_in address = loopback_address(0);
  socklen_t size = sizeof address;
  if (::bind(listener_.get(), reinterpret_cast<sockaddr*>(&address), size) != 0 ||
      ::getsockname(listener_.get(), reinterpret_cast<sockaddr*>(&address), &size) != 0 ||
      ::listen(listener_.get(), SOMAXCONN) != 0) {
    throw_errno("the proxy cannot listen");
  }
  port_ = ntohs(address.sin_port);
  acceptor_ = std::jthread([this] { accept_clients(); });
}

Proxy::~Proxy() {
  ::shutdown(listener_.get(), SHUT_RDWR);
  acceptor_.join();
  for (const UniqueFd& client : clients_) {
    ::shutdown(client.get(), SHUT_RDWR);
  }
}

void Proxy::arrange(Mishap mishap) {
  const std::scoped_lock lock(mutex_);
  mishap_ = std::move(mishap);
  mishaps_ = 0;
}

size_t Proxy::mishaps() const {
  const std::scoped_lock lock(mutex_);
  return mishaps_;
}

std::vector<std::string> Proxy::messages() const {
  const std::scoped_lock lock(mutex_);
  return messages_;
}

void Proxy::accept_clients() {
  for (int client = 0;
       (client = ::accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC)) >= 0;) {
    clients_.emplace_back(client);
    relays_.emplace_back([this, client] {
      relay(client);
      ::shutdown(client, SHUT_RDWR);
    });
  }
}

void Proxy::relay(int client) {
  const UniqueFd server = connect_to_port(server_port_);
  for (const int socket : {client, server.get()}) {
    const int on = 1;
    ::setsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  }
  std::string requests;
  std::string replies;
  std::deque<std::string> unanswered;
  while (server) {
    std::array<pollfd, 2> ends{{{client, POLLIN, 0}, {server.get(), POLLIN, 0}}};
    ::poll(ends.data(), ends.size(), -1);
    if ((ends[0].revents != 0 && !receive_more(client, requests)) ||
        (ends[1].revents != 0 && !receive_more(server.get(), replies))) {
      return;
    }
    for (std::string request; !(request = take_message(requests)).empty();) {
      record(request);
      unanswered.push_back(command_of(request));
      send_whole(server.get(), request);
    }
    for (std::string reply; !unanswered.empty() && !(reply = take_message(replies)).empty();) {
      record(reply);
      if (!pass_reply(client, unanswered.front(), reply)) {
        return;
      }
      unanswered.pop_front();
    }
  }
}

void Proxy::record(const std::string& message) {
  const std::scoped_lock lock(mutex_);
  messages_.push_back(message);
}

bool Proxy::pass_reply(int client, const std::string& command, std::string reply) {
  bool hangs_up = false;
  if (const std::scoped_lock lock(mutex_); command == mishap_.command && mishaps_ < mishap_.times) {
    ++mishaps_;
    reply = mishap_.rewrite(reply);
    hangs_up = mishap_.hangs_up;
  }
  return send_whole(client, reply) && !hangs_up;
}

}  // namespace mpager::testing
