// Makes a server on the loopback address seem far away, with no need for netem.
#pragma once

#include <netinet/tcp.h>
#include <sys/eventfd.h>
#include <sys/timerfd.h>

#include <array>
#include <atomic>
#include <chrono>
#include <deque>
#include <map>
#include <thread>

#include "common/base/size.hpp"
#include "common/system/epoll.hpp"
#include "common/system/loopback.hpp"

namespace mpager::testing {

// Each chunk from a client is held from its own arrival, so requests stay pipelined. Replies pass
// at once, which gives the same round trip with half the timers. It buffers without limit.
class DelayingProxy {
 public:
  explicit DelayingProxy(uint16_t server_port) : server_port_(server_port) {
    const sockaddr_in address = loopback_address(port_);
    if (::bind(listener_.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0 ||
        ::listen(listener_.get(), SOMAXCONN) != 0) {
      throw_errno(kFailure);
    }
    listen_for_input(epoll_.get(), listener_.get(), listener_.get(), kFailure);
    listen_for_input(epoll_.get(), stop_.get(), stop_.get(), kFailure);
    // By its edge, so that it need not be read.
    watch(timer_.get(), EPOLLIN | EPOLLET);
    thread_ = std::thread([this] { serve(); });
  }
  DelayingProxy(const DelayingProxy&) = delete;
  DelayingProxy& operator=(const DelayingProxy&) = delete;
  ~DelayingProxy() {
    ::eventfd_write(stop_.get(), 1);
    thread_.join();
  }

  uint16_t port() const { return port_; }
  // The proxy's own wake-ups come on top of this.
  void hold_for(std::chrono::nanoseconds time) { hold_ = time; }

 private:
  using Clock = std::chrono::steady_clock;
  static constexpr const char* kFailure = "cannot start the proxy";

  struct Chunk {
    Clock::time_point due;
    std::string bytes;
  };
  struct End {
    UniqueFd socket;
    int peer;
    bool is_client;
    std::deque<Chunk> outgoing;
    bool is_full = false;
  };

  void watch(int fd, uint32_t events, int operation = EPOLL_CTL_ADD) {
    epoll_event interest{.events = events, .data = {.u64 = static_cast<uint64_t>(fd)}};
    if (::epoll_ctl(epoll_.get(), operation, fd, &interest) != 0) {
      throw_errno(kFailure);
    }
  }

  void serve() {
    for (std::array<epoll_event, 64> events;;) {
      const int count = ::epoll_wait(epoll_.get(), events.data(), events.size(), -1);
      for (int index = 0; index < count; ++index) {
        const int fd = static_cast<int>(events[index].data.u64);
        if (fd == stop_.get()) {
          return;
        }
        if (fd == listener_.get()) {
          accept_client();
        } else if (const auto end = ends_.find(fd); end != ends_.end()) {
          receive(end->second);
        }
      }
      send_what_is_due();
    }
  }

  void accept_client() {
    UniqueFd client(::accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC));
    UniqueFd server = connect_to_port(server_port_);
    if (!client || !server) {
      return;
    }
    const int client_fd = client.get();
    const int server_fd = server.get();
    ends_.emplace(client_fd, End{std::move(client), server_fd, true});
    ends_.emplace(server_fd, End{std::move(server), client_fd, false});
    for (const int fd : {client_fd, server_fd}) {
      const int yes = 1;
      ::setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &yes, sizeof yes);
      watch(fd, EPOLLIN);
    }
  }

  // The end of a connection travels as an empty chunk, behind what was sent before it.
  void receive(End& from) {
    const ssize_t size = ::recv(from.socket.get(), buffer_.data(), buffer_.size(), MSG_DONTWAIT);
    if ((size < 0 && errno == EAGAIN) || from.peer < 0) {
      return;
    }
    End& to = ends_.at(from.peer);
    to.outgoing.push_back({from.is_client ? Clock::now() + hold_.load() : Clock::time_point(),
                           std::string(buffer_.data(), std::max<ssize_t>(size, 0))});
    if (size <= 0) {
      to.peer = -1;
      forget(from);
    }
  }

  void forget(const End& end) {
    // Closing is not enough while a child that has not yet called exec has a copy.
    watch(end.socket.get(), 0, EPOLL_CTL_DEL);
    ends_.erase(end.socket.get());
  }

  // False once the connection has ended.
  bool send(End& to, Clock::time_point now) {
    bool is_full = false;
    while (!is_full && !to.outgoing.empty() && to.outgoing.front().due <= now) {
      std::string& bytes = to.outgoing.front().bytes;
      if (bytes.empty()) {
        return false;
      }
      const ssize_t sent =
          ::send(to.socket.get(), bytes.data(), bytes.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
      is_full = sent < 0 ? errno == EAGAIN : sent < std::ssize(bytes);
      if (is_full) {
        bytes.erase(0, std::max<ssize_t>(sent, 0));
      } else {
        to.outgoing.pop_front();
      }
    }
    if (std::exchange(to.is_full, is_full) != is_full) {
      watch(to.socket.get(), is_full ? EPOLLIN | EPOLLOUT : EPOLLIN, EPOLL_CTL_MOD);
    }
    return true;
  }

  void send_what_is_due() {
    const Clock::time_point now = Clock::now();
    Clock::time_point next = Clock::time_point::max();
    for (auto entry = ends_.begin(); entry != ends_.end();) {
      End& to = entry++->second;
      if (!send(to, now)) {
        forget(to);
      } else if (!to.is_full && !to.outgoing.empty()) {
        next = std::min(next, to.outgoing.front().due);
      }
    }
    // Unlike a timeout of epoll's, a timerfd has no slack.
    if (next != Clock::time_point::max() && std::exchange(alarm_, next) != next) {
      const int64_t ns = std::chrono::nanoseconds(next.time_since_epoch()).count();
      const itimerspec when{.it_value = {ns / 1'000'000'000, ns % 1'000'000'000}};
      ::timerfd_settime(timer_.get(), TFD_TIMER_ABSTIME, &when, nullptr);
    }
  }

  uint16_t server_port_;
  uint16_t port_ = free_port();
  UniqueFd listener_{::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0)};
  UniqueFd epoll_{::epoll_create1(EPOLL_CLOEXEC)};
  UniqueFd timer_{::timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC)};
  UniqueFd stop_{::eventfd(0, EFD_CLOEXEC)};
  std::atomic<std::chrono::nanoseconds> hold_{};
  Clock::time_point alarm_;
  std::map<int, End> ends_;
  std::array<char, 256 * kKiB> buffer_;
  std::thread thread_;
};

}  // namespace mpager::testing
