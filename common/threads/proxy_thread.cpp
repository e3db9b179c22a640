#include "common/threads/proxy_thread.hpp"

#include <utility>

#include "common/system/signals.hpp"
#include "common/threads/own_thread.hpp"

namespace mpager {
namespace {

void await(sem_t& signal) {
  while (::sem_wait(&signal) != 0) {
  }
}

}  // namespace

ProxyThread::ProxyThread(const char* name) {
  ::sem_init(&posted_, 0, 0);
  ::sem_init(&done_, 0, 0);
  const BlockedSignals blocked;
  thread_ = std::thread([this, name] { serve(name); });
}

ProxyThread::~ProxyThread() {
  task_ = {};
  ::sem_post(&posted_);
  thread_.join();
}

void ProxyThread::serve(const char* name) {
  const OwnThread self(name);
  while (await(posted_), task_.call != nullptr) {
    try {
      task_.call(task_.body);
    } catch (...) {
      failure_ = std::current_exception();
    }
    ::sem_post(&done_);
  }
}

void ProxyThread::hand_over(Task task) {
  task_ = task;
  ::sem_post(&posted_);
  await(done_);
  if (failure_) {
    std::rethrow_exception(std::exchange(failure_, nullptr));
  }
}

}  // namespace mpager
