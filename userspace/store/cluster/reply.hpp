// What a server sends, parsed by hiredis. Nothing in it is trusted.
#pragma once

#include <memory>
#include <optional>
#include <string_view>

#include "userspace/store/cluster/setback.hpp"

struct redisReader;
struct redisReply;

namespace mpager {

// Asking for what it is not throws a Setback.
class Reply {
 public:
  explicit Reply(const redisReply& raw) : raw_(raw) {}

  bool is_nil() const;
  bool is_error() const;
  std::string_view text() const;
  int64_t integer() const;
  size_t size() const;
  Reply operator[](size_t index) const;
  // The value of a line in the answer to INFO; empty if there is none.
  std::string_view info(std::string_view name) const;

 private:
  const redisReply& raw_;
};

// Both calls throw a Setback, after which it is of no more use.
class ReplyReader {
 public:
  ReplyReader() { start_afresh(); }

  void feed(std::string_view bytes);
  // Nothing if the next one is not whole yet. It lasts until the next call.
  std::optional<Reply> next(size_t most_bytes);
  bool is_within_reply() const { return unanswered_bytes_ > 0; }

 private:
  void start_afresh();

  std::unique_ptr<redisReader, void (*)(redisReader*)> reader_{nullptr, nullptr};
  std::unique_ptr<redisReply, void (*)(void*)> latest_{nullptr, nullptr};
  size_t unanswered_bytes_ = 0;  // fed since the end of the last reply
  bool has_large_buffer_ = false;
};

}  // namespace mpager
