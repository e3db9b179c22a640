#include "common/threads/own_thread.hpp"

#include <pthread.h>

#include <new>

namespace mpager {
namespace {

// Not a thread_local, whose first use allocates in a library that came from dlopen.
pthread_key_t mark() {
  static const pthread_key_t key = [] {
    pthread_key_t created{};
    if (::pthread_key_create(&created, nullptr) != 0) {
      throw std::bad_alloc();
    }
    return created;
  }();
  return key;
}

}  // namespace

OwnThread::OwnThread(const char* name) {
  ::pthread_setname_np(::pthread_self(), name);
  if (::pthread_setspecific(mark(), this) != 0) {
    throw std::bad_alloc();
  }
  ++started_;
}

OwnThread::~OwnThread() { ++ended_; }

bool OwnThread::is_current() { return ::pthread_getspecific(mark()) != nullptr; }

}  // namespace mpager
