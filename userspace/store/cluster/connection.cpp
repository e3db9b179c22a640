#include "userspace/store/cluster/connection.hpp"

#include <fcntl.h>
#include <hiredis/hiredis.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <sys/socket.h>

#include <algorithm>

#include "common/base/size.hpp"

namespace mpager {
namespace {

constexpr size_t kRequestsSentAtOnce = 128;
constexpr size_t kBytesReceivedAtOnce = 32 * kKiB;
// Then other nodes get their turn.
constexpr int kMostReceives = 8;
constexpr int kMostUnanswered = 3;  // packets in a row

UniqueFd start_connecting(const ServerAddress& address) {
  redisContext* const context = ::redisConnectNonBlock(address.host.c_str(), address.port);
  if (context == nullptr) {
    throw std::bad_alloc();
  }
  if (context->err != 0) {
    const std::string cause = context->errstr;
    ::redisFree(context);
    throw Setback(Setback::kOutage, EHOSTUNREACH, "cannot be reached: " + cause);
  }
  ::redisEnableKeepAlive(context);
  // hiredis would copy each request again, and raise SIGPIPE.
  UniqueFd socket(::redisFreeKeepFd(context));
  ::fcntl(socket.get(), F_SETFD, FD_CLOEXEC);
  return socket;
}

}  // namespace

Connection::Connection(const ServerAddress& address, int epoll, void* owner)
    : socket_(start_connecting(address)), epoll_(epoll), owner_(owner) {}

// A child of the program may hold a copy of the socket, which would keep it in the set.
Connection::~Connection() { ::epoll_ctl(epoll_, EPOLL_CTL_DEL, socket_.get(), nullptr); }

void Connection::send() {
  while (requests_sent_ < unanswered_.size() && send_some()) {
  }
  const uint32_t events = (unanswered_.empty() ? 0 : uint32_t{EPOLLIN}) |
                          (requests_sent_ < unanswered_.size() ? uint32_t{EPOLLOUT} : 0);
  if (events != std::exchange(awaited_events_, events)) {
    epoll_event interest{.events = events | EPOLLONESHOT, .data = {.ptr = owner_}};
    if (::epoll_ctl(epoll_, std::exchange(is_in_set_, true) ? EPOLL_CTL_MOD : EPOLL_CTL_ADD,
                    socket_.get(), &interest) != 0) {
      throw_loss(errno);
    }
  }
}

bool Connection::send_some() {
  std::array<iovec, kRequestsSentAtOnce> parts;
  msghdr message{.msg_iov = parts.data(),
                 .msg_iovlen = std::min(parts.size(), unanswered_.size() - requests_sent_)};
  for (size_t index = 0; index < message.msg_iovlen; ++index) {
    std::string& command = unanswered_[requests_sent_ + index]->command;
    const size_t skipped = index == 0 ? bytes_sent_ : 0;
    parts[index] = {command.data() + skipped, command.size() - skipped};
  }
  const ssize_t sent = ::sendmsg(socket_.get(), &message, MSG_NOSIGNAL);
  if (sent < 0 && errno != EAGAIN && errno != EINTR) {
    throw_loss(errno);
  }
  if (sent < 0) {
    return false;
  }
  is_established_ = true;
  for (bytes_sent_ += sent; requests_sent_ < unanswered_.size() &&
                            bytes_sent_ >= unanswered_[requests_sent_]->command.size();) {
    bytes_sent_ -= unanswered_[requests_sent_++]->command.size();
  }
  return true;
}

bool Connection::receive(const OnReply& on_reply) {
  awaited_events_ = 0;
  std::array<char, kBytesReceivedAtOnce> buffer;
  for (int round = 0; round < kMostReceives; ++round) {
    const ssize_t received = ::recv(socket_.get(), buffer.data(), buffer.size(), 0);
    if (received < 0 && (errno == EAGAIN || errno == EINTR)) {
      return round > 0;
    }
    if (received <= 0) {
      throw_loss(received == 0 ? ECONNRESET : errno);
    }
    reader_.feed({buffer.data(), static_cast<size_t>(received)});
    while (const std::optional<Reply> reply =
               reader_.next(unanswered_.empty() ? 0 : unanswered_.front()->most_reply_bytes)) {
      if (unanswered_.empty()) {
        throw Setback::wrong_reply();
      }
      // Only a refusal of the whole connection can come before its request has gone out.
      if (requests_sent_ == 0 && !reply->is_error()) {
        throw Setback::wrong_reply();
      }
      const RequestPtr request = std::move(unanswered_.front());
      unanswered_.pop_front();
      const bool is_early = requests_sent_ == 0;
      requests_sent_ -= is_early ? 0 : 1;
      on_reply(request, *reply);
      if (is_early) {
        throw_loss(ECONNRESET);
      }
    }
    if (static_cast<size_t>(received) < buffer.size()) {
      break;
    }
  }
  return true;
}

void Connection::drop_abandoned() {
  for (size_t index = 0; index < requests_sent_; ++index) {
    if (unanswered_[index]->is_over) {
      std::string().swap(unanswered_[index]->command);
    }
  }
  // The next one may be half sent, and an ASKING must not pass to another command.
  const size_t begun = std::min(requests_sent_ + 1, unanswered_.size());
  unanswered_.erase(
      std::remove_if(unanswered_.begin() + static_cast<ptrdiff_t>(begun), unanswered_.end(),
                     [](const auto& request) { return request->is_over && !request->is_asking; }),
      unanswered_.end());
}

bool Connection::is_reachable() const {
  tcp_info state{};
  socklen_t size = sizeof state;
  ::getsockopt(socket_.get(), IPPROTO_TCP, TCP_INFO, &state, &size);
  return is_established_ && std::max(state.tcpi_retransmits, state.tcpi_probes) < kMostUnanswered;
}

void Connection::throw_loss(int error) const {
  throw Setback(Setback::kOutage, error,
                is_within_reply() ? "cut a reply short"
                : is_established_ ? "dropped the connection"
                                  : "cannot be reached: " + describe_errno(error));
}

}  // namespace mpager
