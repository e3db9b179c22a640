// The kernel, not the program, is the first to touch evicted pages.
#include <fcntl.h>
#include <sys/socket.h>
#include <sys/uio.h>

#include <thread>
#include <vector>

#include "tests/workloads/workload.hpp"

namespace workload {
namespace {

int temporary_file(int flags) {
  char name[] = "/var/tmp/mpager-workload-XXXXXX";
  const int file = ::mkostemp(name, flags);
  require(file >= 0 && ::unlink(name) == 0, "create a file");
  return file;
}

void save(int file, const Pages& pages) {
  require(::pwrite(file, pages.data(), pages.bytes(), 0) == static_cast<ssize_t>(pages.bytes()),
          "pwrite");
}

void load(int file, const Pages& pages, size_t first_page = 0) {
  require(::pread(file, pages.data(), pages.bytes(), static_cast<off_t>(first_page * kPageBytes)) ==
              static_cast<ssize_t>(pages.bytes()),
          "pread");
}

// With O_DIRECT, one call pins more pages than the budget holds.
void through_file(int flags) {
  const int file = temporary_file(flags);
  const Pages evicted = Pages::filled(2);
  const Pages untouched = Pages::map();
  save(file, Pages::filled(1));
  load(file, evicted);
  load(file, untouched);
  evicted.expect(1);
  untouched.expect(1);
}

// The disk writes into pages while another thread makes the pager look for victims.
void direct_reads_beside_faults() {
  const int file = temporary_file(O_DIRECT);
  const Pages pages = Pages::filled(1);
  save(file, pages);
  const std::jthread rival([](const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      crowd_out();
    }
  });
  const Pages buffer = Pages::map(256);
  for (size_t first = 0; first + buffer.count() <= kRegionPages; first += 32) {
    load(file, buffer, first);
    pages.slice(first, buffer.count()).moved_to(buffer.data()).expect(1);
  }
}

// Both ends fault while they hold the channel's lock.
void through_channel(const int (&ends)[2]) {
  const Pages target = Pages::filled(2);
  const Pages source = Pages::filled(1);
  const pid_t writer = start_child([&] {
    std::vector<iovec> parts;
    for (size_t quarter = 0; quarter < 4; ++quarter) {
      parts.push_back({source.quarter(quarter).data(), source.bytes() / 4});
    }
    require(::writev(ends[1], parts.data(), 4) == static_cast<ssize_t>(source.bytes()), "writev");
  });
  ::close(ends[1]);
  for (size_t done = 0; done < target.bytes();) {
    const ssize_t bytes = ::read(ends[0], target.data() + done, target.bytes() - done);
    require(bytes > 0, "read");
    done += bytes;
  }
  await_success(writer);
  target.expect(1);
}

void through_pipe() {
  int ends[2];
  require(::pipe(ends) == 0, "pipe");
  through_channel(ends);
}

void through_socket_pair() {
  int ends[2];
  require(::socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0, "socketpair");
  through_channel(ends);
}

// A path is read from each page, and a result is written beside it.
void small_arguments() {
  const Pages pages = Pages::map();
  for (size_t page = 0; page < kRegionPages; ++page) {
    std::strcpy(pages.page(page).data(), "/proc/self/cwd");
  }
  require(::chdir("/usr") == 0, "chdir");
  for (size_t page = 0; page < kRegionPages; ++page) {
    char* result = pages.page(kRegionPages - 1 - page).data() + 100;
    require(::readlink(pages.page(page).data(), result, 100) == 4, "readlink");
  }
  for (size_t page = 0; page < kRegionPages; ++page) {
    require(std::strcmp(pages.page(page).data() + 100, "/usr") == 0, "the kernel's write stays");
  }
}

// Discarding a private copy of a file's page brings back the file's contents, not zeros.
void private_file_mapping() {
  const int file = temporary_file(0);
  const Pages original = Pages::filled(1);
  save(file, original);
  const Pages copy = original.moved_to(
      ::mmap(original.data(), original.bytes(), kReadWrite, MAP_PRIVATE | MAP_FIXED, file, 0));
  copy.slice(0, 2 * kQuarter).fill(2);
  crowd_out();
  copy.quarter(1).advise(MADV_DONTNEED);
  copy.quarter(0).expect(2);
  copy.slice(kQuarter, 3 * kQuarter).expect(1);
}

}  // namespace
}  // namespace workload

int main(int argc, char** argv) {
  using namespace workload;
  return run_case(argc, argv,
                  {{"file", [] { through_file(0); }},
                   {"direct", [] { through_file(O_DIRECT); }},
                   {"direct-race", direct_reads_beside_faults},
                   {"pipe", through_pipe},
                   {"socket", through_socket_pair},
                   {"arguments", small_arguments},
                   {"file-mapping", private_file_mapping}});
}
