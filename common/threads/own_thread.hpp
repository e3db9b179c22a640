#pragma once

#include <atomic>
#include <cstdint>

namespace mpager {

// Names the calling thread, and marks it as a pager's for as long as this lives. In the library,
// the other threads are the program's. Every thread that a pager starts begins with one.
class OwnThread {
 public:
  explicit OwnThread(const char* name);
  OwnThread(const OwnThread&) = delete;
  OwnThread& operator=(const OwnThread&) = delete;
  ~OwnThread();

  // A signal handler may ask.
  static bool is_current();

  struct Census {
    bool operator==(const Census&) const = default;

    uint32_t living() const { return started - ended; }

    uint32_t started;
    uint32_t ended;
  };
  static Census census() { return {started_, ended_}; }
  // For the child of a fork.
  static void forget_all() { ended_ = started_.load(); }

 private:
  static inline std::atomic<uint32_t> started_ = 0;
  static inline std::atomic<uint32_t> ended_ = 0;
};

}  // namespace mpager
