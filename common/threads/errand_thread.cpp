#include "common/threads/errand_thread.hpp"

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

ErrandThread::ErrandThread(const char* name) {
  ::sem_init(&posted_, 0, 0);
  ::sem_init(&done_, 0, 0);
  const BlockedSignals blocked;
  thread_ = std::thread([this, name] { serve(name); });
}

ErrandThread::~ErrandThread() {
  errand_ = {};
  ::sem_post(&posted_);
  thread_.join();
}

void ErrandThread::serve(const char* name) {
  const OwnThread self(name);
  while (await(posted_), errand_.call != nullptr) {
    try {
      errand_.call(errand_.body);
    } catch (...) {
      failure_ = std::current_exception();
    }
    ::sem_post(&done_);
  }
}

void ErrandThread::hand_over(Errand errand) {
  errand_ = errand;
  ::sem_post(&posted_);
  await(done_);
  if (failure_) {
    std::rethrow_exception(std::exchange(failure_, nullptr));
  }
}

}  // namespace mpager
