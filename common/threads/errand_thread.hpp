#pragma once

#include <semaphore.h>

#include <exception>
#include <thread>

namespace mpager {

// A thread that runs code for other threads, which wait for it. That code so gets the descriptor
// table of whoever made this object. Callers take turns, and may be signal handlers.
class ErrandThread {
 public:
  explicit ErrandThread(const char* name);
  ErrandThread(const ErrandThread&) = delete;
  ErrandThread& operator=(const ErrandThread&) = delete;
  ~ErrandThread();

  // Throws what `body` throws.
  template <typename Body>
  void run(const Body& body) {
    hand_over({[](const void* erased) { (*static_cast<const Body*>(erased))(); }, &body});
  }

 private:
  // Unlike a std::function, it never allocates.
  struct Errand {
    void (*call)(const void* body);
    const void* body;
  };

  void serve(const char* name);
  void hand_over(Errand errand);

  sem_t posted_{};
  sem_t done_{};
  Errand errand_{};
  std::exception_ptr failure_;
  std::thread thread_;
};

}  // namespace mpager
