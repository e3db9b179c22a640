#pragma once

#include <deque>

#include "common/system/unique_fd.hpp"
#include "userspace/store/cluster/request.hpp"

namespace mpager {

// A socket to one server, which never blocks. Requests go out without waiting for one another, and
// their replies come in the same order. A call that throws a Setback leaves it broken.
class Connection {
 public:
  using OnReply = std::function<void(const RequestPtr&, const Reply&)>;

  // The epoll set reports `owner` once, when there is cause to send or to receive. It reports
  // nothing while no request is unanswered.
  Connection(const ServerAddress& address, int epoll, void* owner);
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;
  ~Connection();

  void push(RequestPtr request) { unanswered_.push_back(std::move(request)); }
  // It follows each `push` or `receive` before the next wait.
  void send();
  // For when the set has reported it. Returns whether anything came.
  bool receive(const OnReply& on_reply);
  // Frees what it can of the requests that are over.
  void drop_abandoned();

  const std::deque<RequestPtr>& unanswered() const { return unanswered_; }
  // Whether the kernel at the other end acknowledges what it is sent.
  bool is_reachable() const;
  bool is_within_reply() const { return reader_.is_within_reply(); }

 private:
  bool send_some();
  [[noreturn]] void throw_loss(int error) const;

  UniqueFd socket_;
  int epoll_;
  void* owner_;
  uint32_t awaited_events_ = 0;
  bool is_in_set_ = false;
  bool is_established_ = false;
  ReplyReader reader_;
  std::deque<RequestPtr> unanswered_;
  size_t requests_sent_ = 0;  // of those
  size_t bytes_sent_ = 0;     // of the next
};

}  // namespace mpager
