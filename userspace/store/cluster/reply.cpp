#include "userspace/store/cluster/reply.hpp"

#include <hiredis/hiredis.h>

#include "common/base/size.hpp"

namespace mpager {
namespace {

// hiredis allocates for whatever length an array claims, and frees nested ones by recursion.
constexpr size_t kLongestArray = 1 << 18;
constexpr int kDeepestArray = 6;
// It also keeps its buffer, and there is one for each thread and node.
constexpr size_t kLargeBufferBytes = 8 * kKiB;

void require_type(const redisReply& raw, int type) {
  if (raw.type != type) {
    throw Setback::wrong_reply();
  }
}

decltype(redisReplyObjectFunctions::createArray) create_array;

redisReplyObjectFunctions* with_bounded_arrays(const redisReplyObjectFunctions& usual) {
  static redisReplyObjectFunctions functions = [&] {
    create_array = usual.createArray;
    redisReplyObjectFunctions bounded = usual;
    // The length's type differs between versions.
    bounded.createArray = [](const redisReadTask* task, auto length) -> void* {
      int depth = 0;
      for (const redisReadTask* outer = task; outer != nullptr; outer = outer->parent) {
        ++depth;
      }
      return static_cast<size_t>(length) > kLongestArray || depth > kDeepestArray
                 ? nullptr
                 : create_array(task, length);
    };
    return bounded;
  }();
  return &functions;
}

}  // namespace

bool Reply::is_nil() const { return raw_.type == REDIS_REPLY_NIL; }

bool Reply::is_error() const { return raw_.type == REDIS_REPLY_ERROR; }

std::string_view Reply::text() const {
  if (!is_error() && raw_.type != REDIS_REPLY_STATUS) {
    require_type(raw_, REDIS_REPLY_STRING);
  }
  return {raw_.str, raw_.len};
}

int64_t Reply::integer() const {
  require_type(raw_, REDIS_REPLY_INTEGER);
  return raw_.integer;
}

size_t Reply::size() const {
  require_type(raw_, REDIS_REPLY_ARRAY);
  return raw_.elements;
}

Reply Reply::operator[](size_t index) const {
  if (index >= size()) {
    throw Setback::wrong_reply();
  }
  return Reply(*raw_.element[index]);
}

std::string_view Reply::info(std::string_view name) const {
  const std::string label = "\n" + std::string(name) + ":";
  const size_t at = text().find(label);
  const std::string_view rest = at == std::string::npos ? "" : text().substr(at + label.size());
  return rest.substr(0, rest.find('\r'));
}

void ReplyReader::start_afresh() {
  reader_ = {::redisReaderCreate(), ::redisReaderFree};
  if (!reader_) {
    throw std::bad_alloc();
  }
  reader_->fn = with_bounded_arrays(*reader_->fn);
  has_large_buffer_ = false;
}

void ReplyReader::feed(std::string_view bytes) {
  if (::redisReaderFeed(reader_.get(), bytes.data(), bytes.size()) != REDIS_OK) {
    throw std::bad_alloc();
  }
  unanswered_bytes_ += bytes.size();
  has_large_buffer_ |= unanswered_bytes_ > kLargeBufferBytes;
}

std::optional<Reply> ReplyReader::next(size_t most_bytes) {
  void* whole = nullptr;
  if (::redisReaderGetReply(reader_.get(), &whole) != REDIS_OK) {
    throw Setback(Setback::kRefusal, EPROTO,
                  reader_->err == REDIS_ERR_OOM
                      ? "sent a reply that is far too large"
                      : "sent something that is no reply of Valkey or Redis");
  }
  latest_ = {static_cast<redisReply*>(whole), ::freeReplyObject};
  if (latest_) {
    unanswered_bytes_ = reader_->len - reader_->pos;
    return Reply(*latest_);
  }
  if (unanswered_bytes_ > most_bytes) {
    throw Setback(Setback::kRefusal, EPROTO, "sent a reply that is far too large");
  }
  if (unanswered_bytes_ == 0 && has_large_buffer_) {
    start_afresh();
  }
  return std::nullopt;
}

}  // namespace mpager
