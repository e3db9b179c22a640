#include "common/threads/keeper.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <linux/close_range.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <algorithm>
#include <array>

#include "common/base/error.hpp"

namespace mpager {
namespace {

// A program gets the lowest free numbers, so it is slow to reuse these after closing them.
constexpr int kFirstHighNumber = 512;

thread_local Keeper* current_keeper = nullptr;

int move_high(int fd) {
  const int high = ::fcntl(fd, F_DUPFD_CLOEXEC, kFirstHighNumber);
  if (high < 0) {
    return fd;
  }
  ::close(fd);
  return high;
}

std::pair<dev_t, ino_t> identity_of(int fd) {
  struct stat info {};
  ::fstat(fd, &info);
  return {info.st_dev, info.st_ino};
}

// The program's files must close when it closes them, so none is kept. The standard streams'
// numbers stay taken: a logging malloc would write to them from here.
bool leave_shared_table(int kept) {
  const int last = std::max(kept, STDERR_FILENO);
  if (::syscall(SYS_close_range, last + 1, ~0U, CLOSE_RANGE_UNSHARE) != 0) {
    return false;
  }
  const int nothing = ::open("/", O_PATH);
  for (int fd = 0; fd <= last; ++fd) {
    if (fd != kept && ::dup2(nothing, fd) < 0) {
      ::close(fd);
    }
  }
  return true;
}

// A descriptor on its way, labelled with its number in the keeper's table.
struct FdMessage {
  bool exchange(long call, int socket) {
    iovec body{&label, sizeof label};
    msghdr header{
        .msg_iov = &body, .msg_iovlen = 1, .msg_control = &rights, .msg_controllen = sizeof rights};
    const int flags = MSG_DONTWAIT | (call == SYS_sendmsg ? MSG_NOSIGNAL : MSG_CMSG_CLOEXEC);
    return ::syscall(call, socket, &header, flags) == sizeof label;
  }

  int label = -1;
  struct {
    size_t bytes;
    int level, type, fd;
  } rights{CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS, label};
};
static_assert(sizeof(FdMessage::rights) == CMSG_SPACE(sizeof(int)));

}  // namespace

Keeper::Keeper() {
  // Without the socket nothing is lent, which is slower but right.
  std::array ends{-1, -1};
  ::socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data());
  UniqueFd near(move_high(ends[0]));
  const UniqueFd far(far_ = ends[1]);
  inside_.run([this] {
    thread_id_ = ::gettid();
    current_keeper = leave_shared_table(far_) ? this : nullptr;
  });
  mark(near_ = near.release());
}

Keeper::~Keeper() { close_if_marked(near_); }

Keeper* Keeper::current() { return current_keeper; }

void Keeper::settle_loans() {
  for (const auto& [copy, gone] : std::exchange(ended_, {})) {
    close_if_marked(copy);
  }
  for (Loan* loan : std::exchange(wanted_, {})) {
    if (const int copy = borrow(loan->original); copy >= 0) {
      lend(*loan, copy);
    }
  }
}

void Keeper::lend(Loan& loan, int copy) {
  // If the program has closed another copy, this one may have its number.
  if (Loan* former = std::exchange(lent_[copy], &loan)) {
    former->copy = -1;
  }
  mark(copy);
  loan.copy = copy;
}

int Keeper::borrow(int original) {
  if (!is_marked(near_)) {
    return -1;
  }
  inside_.run([&] { FdMessage{original}.exchange(SYS_sendmsg, far_); });
  FdMessage message;
  const bool has_come = is_marked(near_) && message.exchange(SYS_recvmsg, near_);
  UniqueFd copy(message.rights.fd);
  return has_come && message.label == original ? move_high(copy.release()) : -1;
}

// The owner belongs to the open file, so copies share it. It gets no signal without O_ASYNC.
void Keeper::mark(int fd) const {
  const f_owner_ex owner{F_OWNER_TID, thread_id_};
  ::fcntl(fd, F_SETOWN_EX, &owner);
}

bool Keeper::is_marked(int fd) const {
  f_owner_ex owner{};
  return fd >= 0 && ::fcntl(fd, F_GETOWN_EX, &owner) == 0 && owner.pid == thread_id_;
}

void Keeper::close_if_marked(int fd) const {
  if (is_marked(fd)) {
    ::close(fd);
  }
}

Keeper::Loan::Loan(Keeper& its_keeper, int fd) : keeper(its_keeper), original(fd) {
  keeper.wanted_.insert(this);
}

Keeper::Loan::~Loan() {
  keeper.wanted_.erase(this);
  keeper.ended_.insert(keeper.lent_.extract(copy));
}

void KeptFd::reset(int fd) {
  const int error = errno;  // of the call that failed to open it
  Keeper::run_on(loan_ ? &loan_->keeper : nullptr, [this] {
    loan_.reset();
    fd_.reset();
  });
  fd_.reset(fd);
  if (fd_ && Keeper::current() != nullptr) {
    loan_ = std::make_unique<Keeper::Loan>(*Keeper::current(), fd);
  }
  errno = error;
}

void KeptFd::hand_to(Keeper& keeper, const std::string& path) {
  if (!fd_) {
    return;
  }
  // The first name is sure to lead to it, but there may be no /proc.
  const std::array names{fmt::format("/proc/self/task/{}/fd/{}", ::gettid(), get()), path};
  const int flags = (::fcntl(get(), F_GETFL) & (O_ACCMODE | O_DIRECT)) | O_CLOEXEC | O_NOCTTY;
  const auto identity = identity_of(get());
  UniqueFd original;
  const Keeper::Turn turn(keeper);
  keeper.inside_.run([&] {
    if (Keeper::current() == nullptr) {
      return;
    }
    for (const std::string& name : names) {
      if (UniqueFd again(::open(name.c_str(), flags));
          again && identity_of(again.get()) == identity) {
        loan_ = std::make_unique<Keeper::Loan>(keeper, again.get());
        keeper.wanted_.erase(loan_.get());
        original = std::move(again);
        return;
      }
    }
    throw SystemError("cannot open " + path + " again on the pager's thread", EACCES);
  });
  if (original) {
    keeper.lend(*loan_, std::exchange(fd_, std::move(original)).release());
  }
}

}  // namespace mpager
