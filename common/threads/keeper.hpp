// A program may close any descriptor and reuse its number. So a pager of the library is built on a
// keeper: a thread with a descriptor table of its own, which the pager's other threads inherit.
//
// The program's threads serve faults too. They are lent a copy of each KeptFd, and check before
// every call that it is still there. If it is not, the keeper makes the call for them.
//
// A policy plugin is the program's code, and shares its streams, so it runs with the program's
// table.
#pragma once

#include <atomic>
#include <cerrno>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <string>

#include "common/system/unique_fd.hpp"
#include "common/threads/own_thread.hpp"
#include "common/threads/proxy_thread.hpp"

namespace mpager {

// Callers block asynchronous signals and cancellation.
class Keeper {
 public:
  struct Delete {
    template <typename T>
    void operator()(T* object) const {
      run_on(keeper, [object] { delete object; });
    }

    Keeper* keeper = nullptr;
  };
  // Its descriptors are opened and closed in the keeper's table.
  template <typename T>
  using Kept = std::unique_ptr<T, Delete>;

  // Where close_range is refused, the table stays the program's.
  Keeper();
  Keeper(const Keeper&) = delete;
  Keeper& operator=(const Keeper&) = delete;
  ~Keeper();

  // Null unless this thread is a keeper with a table of its own.
  static Keeper* current();

  // Runs `body` with the keeper's table, if there is a keeper, and throws what it throws. Bodies
  // take turns, so none may wait for one of the program's threads.
  template <typename Body>
  static void run_on(Keeper* keeper, const Body& body) {
    if (keeper == nullptr || OwnThread::is_current()) {
      body();
      return;
    }
    const Turn turn(*keeper);
    keeper->inside_.run(body);
  }

  // The same with the program's table.
  template <typename Body>
  static void run_outside(Keeper* keeper, const Body& body) {
    if (keeper == nullptr || !OwnThread::is_current()) {
      body();
      return;
    }
    const std::lock_guard turn(keeper->outside_turn_);
    keeper->outside_.run(body);
  }

  template <typename T, typename... Arguments>
  static Kept<T> make_on(Keeper* keeper, Arguments&... arguments) {
    Kept<T> object(nullptr, {keeper});
    run_on(keeper, [&] { object.reset(new T(arguments...)); });
    return object;
  }

 private:
  friend class KeptFd;

  // When it ends, the program's table gets and loses the copies that the task made due.
  struct Turn {
    explicit Turn(Keeper& its_keeper) : keeper(its_keeper), lock(keeper.turn_) {}
    Turn(const Turn&) = delete;
    Turn& operator=(const Turn&) = delete;
    ~Turn() { keeper.settle_loans(); }

    Keeper& keeper;
    std::lock_guard<std::mutex> lock;
  };

  struct Loan {
    Loan(Keeper& its_keeper, int fd);
    Loan(const Loan&) = delete;
    Loan& operator=(const Loan&) = delete;
    ~Loan();

    Keeper& keeper;
    const int original;
    std::atomic<int> copy = -1;
  };

  void settle_loans();
  int borrow(int original);
  void lend(Loan& loan, int copy);
  void mark(int fd) const;
  bool is_marked(int fd) const;
  void close_if_marked(int fd) const;

  // The ends of the socket that copies come through, in the program's table and in the keeper's.
  int near_ = -1;
  int far_ = -1;
  pid_t thread_id_ = 0;
  std::mutex turn_;  // its holder and then the keeper use the loans
  std::set<Loan*> wanted_;
  std::map<int, Loan*> lent_;  // by their copies
  std::map<int, Loan*> ended_;
  ProxyThread inside_{"mpager-keeper"};
  std::mutex outside_turn_;
  ProxyThread outside_{"mpager-outside"};
};

// A descriptor that the program's threads may use too. Unless a keeper opens it, it is a UniqueFd.
class KeptFd {
 public:
  KeptFd() = default;
  explicit KeptFd(UniqueFd fd) { reset(fd.release()); }
  KeptFd(KeptFd&&) = default;
  KeptFd& operator=(KeptFd&&) = default;
  ~KeptFd() { reset(); }

  // Not for the program's threads.
  int get() const { return fd_.get(); }
  explicit operator bool() const { return static_cast<bool>(fd_); }
  void reset(int fd = -1);
  // For a file that one of the program's threads has opened, with its own folder, umask and rights.
  // The keeper opens it again, and the first descriptor becomes the copy. None is closed in the
  // program's table, since that would drop the program's locks on the file. Throws SystemError.
  void hand_to(Keeper& keeper, const std::string& path);

  // Returns `call(descriptor)` and leaves its errno. It is made again if it fails with EBADF. A
  // signal handler may be the caller.
  template <typename Call>
  auto use(const Call& call) const {
    if (!loan_ || OwnThread::is_current()) {
      return call(get());
    }
    // The number may have gone to another loan, which this one learns before that is marked.
    if (const int copy = loan_->copy; loan_->keeper.is_marked(copy) && loan_->copy == copy)
        [[likely]] {
      // Another thread may have closed it since.
      if (const auto result = call(copy); result != -1 || errno != EBADF) [[likely]] {
        return result;
      }
    }
    return use_original(call);
  }

  // This thread's copy, or -1 if it takes none. By now the number may lead to a file of the
  // program's.
  int unchecked_copy() const { return loan_ && !OwnThread::is_current() ? loan_->copy.load() : -1; }

  // As `use`, but always in the keeper's table.
  template <typename Call>
  auto use_original(const Call& call) const {
    decltype(call(0)) result{};
    int error = 0;
    Keeper::run_on(loan_ ? &loan_->keeper : nullptr, [&] {
      result = call(get());
      error = errno;
    });
    errno = error;
    return result;
  }

 private:
  UniqueFd fd_;
  std::unique_ptr<Keeper::Loan> loan_;
};

}  // namespace mpager
