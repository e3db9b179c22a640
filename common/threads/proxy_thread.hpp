#pragma once

#include <semaphore.h>

#include <exception>
#include <thread>

namespace mpager {

// A thread that runs code for other threads, which wait for it. That code so gets the descriptor
// table of whoever made this object. Callers take turns, and may be signal handlers.
class ProxyThread {
 public:
  explicit ProxyThread(const char* name);
  ProxyThread(const ProxyThread&) = delete;
  ProxyThread& operator=(const ProxyThread&) = delete;
  ~ProxyThread();

  // Throws what `body` throws.
  template <typename Body>
  void run(const Body& body) {
    hand_over({[](const void* erased) { (*static_cast<const Body*>(erased))(); }, &body});
  }

 private:
  // Unlike a std::function, it never allocates.
  struct Task {
    void (*call)(const void* body);
    const void* body;
  };

  void serve(const char* name);
  void hand_over(Task task);

  sem_t posted_{};
  sem_t done_{};
  Task task_{};
  std::exception_ptr failure_;
  std::thread thread_;
};

}  // namespace mpager
